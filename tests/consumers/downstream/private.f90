program through_model
  use model, only: print_spectrum
  implicit none (type, external)
  call print_spectrum()
end program through_model
