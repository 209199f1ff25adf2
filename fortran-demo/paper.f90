! Runs the paper's examples through the classic codes, and prints our figures beside its own as Markdown.
program paper
  use qrflow, dp => c_double
  use paper_problems
  implicit none

  ! The outputs of a classic call.
  type :: outcome
    real(dp), allocatable :: q(:, :), rlog(:)
    integer(c_int), allocatable :: istat(:)
    real(dp) :: t
  end type

  integer, parameter :: order(4) = [2, 2, 4, 4]
  real(dp), parameter :: start(4) = [0, 0, -1, 0], finish(4) = [10, 10, 1, 100]
  integer :: example

  do example = 1, 4
    print '(/, a, i0, /)', '## Example ', example
    print '(a)', '| code   |   error |   paper | reimb | paper |  steps | paper | rejected | paper |', &
                 '|--------|--------:|--------:|------:|------:|-------:|------:|---------:|------:|'
    ! For each example in turn, the paper's error, reimbeddings, steps and rejections.
    call row('tdp5', tdp5, '3.1E-13 0 - -; 1.5E-12 0 - -; - 2 - -; 1.6E-10 27 - -')
    call row('trk38', trk38, '3.9E-13 0 - -; 1.5E-10 0 - -; - 2 - -; 1.5E-10 27 - -')
    call row('udp5', udp5, 'fails - - -; - - - -; fails - - -; - - - -')
    call row('urk38', urk38, 'fails - - -; - - - -; fails - - -; - - - -')
    call row('vdp5', vdp5, '2.5E-09 318 - -; 6.2E-12 0 - -; - 3 - -; 1.6E-10 77 - -')
    call row('vrk38', vrk38, '1.6E-06 318 - -; 1.5E-10 0 - -; - 3 - -; 1.5E-10 77 - -')
    call row('wdp5', wdp5, '3.9E-08 318 - -; 6.2E-12 0 - -; - 3 - -; 1.6E-10 77 - -')
    call row('wrk38', wrk38, '2.4E-06 318 - -; 1.6E-10 0 - -; - 3 - -; 1.5E-10 77 - -')
    call row('prk45', prk45, '1.4E-08 - 20803 -; fails - - -; - - 252 -; 2.1E-07 - 5053 -')
    call row('vtdp5', vtdp5, '4.6E-08 0 599 162; 5.3E-09 0 53 8; - 2 221 11; 7.7E-09 27 4533 94')
    call row('vtrk38', vtrk38, '2.5E-08 0 705 158; 5.1E-09 0 206 8; - 2 628 15; 1.2E-08 27 13010 107')
    call row('vudp5', vudp5, 'fails - - -; 1.5E-08 0 93 10; fails - - -; fails - - -')
    call row('vurk38', vurk38, 'fails - - -; 2.6E-08 0 280 1; fails - - -; fails - - -')
    call row('vvdp5', vvdp5, '3.3E-09 318 9557 0; 6.9E-09 0 106 10; - 3 217 9; 1.2E-08 77 3967 80')
    call row('vvrk38', vvrk38, '7.2E-09 318 37931 1; 5.9E-08 0 263 8; - 3 612 14; 1.2E-08 77 11169 99')
    call row('vwdp5', vwdp5, '3.0E-09 318 11623 718; 1.3E-08 0 66 12; - 3 228 10; 1.4E-08 77 4370 103')
    call row('vwrk38', vwrk38, '4.6E-09 318 34317 1835; 6.4E-09 0 238 20; - 3 649 13; 2.8E-08 77 12694 125')
  end do

  print '(/, a, //, a, /, a)', '## Example 5', '| start   | mean diagonal of the triangular form over [150, 200] |', '|---|---|'
  call reordering('I', .false.)
  call reordering('generic', .true.)

  print '(/, a, /)', '## Example 6'
  print '(a)', '| code  |  tol | error | rate 12 | rate 13 | reimb | paper | steps | paper | rejected | paper | by column |', &
               '|---|--:|--:|--:|--:|--:|--:|--:|--:|--:|--:|---|'
  call frank('prk45', prk45, 1e-4_dp, '- 5365 -')
  call frank('vtdp5', vtdp5, 1e-4_dp, '73 2391 525')
  call frank('vvdp5', vvdp5, 1e-4_dp, '77 2459 516')
  call frank('vwdp5', vwdp5, 1e-4_dp, '85 2462 504')
  call frank('prk45', prk45, 1e-6_dp, '- 5430 -')
  call frank('vtdp5', vtdp5, 1e-6_dp, '65 2459 515')
  call frank('vvdp5', vvdp5, 1e-6_dp, '35 2491 501')
  call frank('vwdp5', vwdp5, 1e-6_dp, '34 2481 476')

contains

  ! The leading p columns of the identity, at time t.
  subroutine begin(run, n, p, t)
    type(outcome), intent(out) :: run
    integer, intent(in) :: n, p
    real(dp), intent(in) :: t
    integer :: j
    allocate (run%q(n, p), run%rlog(p), run%istat(4 + p))
    run%t = t
    run%q = 0
    do j = 1, p
      run%q(j, j) = 1
    end do
  end subroutine

  ! One classic call. `step` is 0 for a variable-step code.
  subroutine integrate(code, number, run, tend, step, tol)
    procedure(qrflow_classic_code) :: code
    integer, intent(in) :: number
    type(outcome), intent(inout) :: run
    real(dp), intent(in) :: tend, step, tol
    real(dp) :: h, rearr(1)
    integer(c_int) :: inarr(1), info
    h = step
    inarr = number
    run%rlog = 0
    call code(geta, size(run%q, 1), size(run%q, 2), run%t, tend, run%q, size(run%q, 1), run%rlog, h, tol, &
        run%istat, inarr, rearr, info)
    if (info /= QRFLOW_OK) error stop trim(qrflow_string(qrflow_last_error()))
    ! The errors in the tables come from maxval, which would hide a NaN.
    if (.not. (all(abs(run%q) <= huge(h)) .and. all(abs(run%rlog) <= huge(h)))) error stop 'a result is not finite'
  end subroutine

  subroutine row(name, code, published)
    character(*), intent(in) :: name, published
    procedure(qrflow_classic_code) :: code
    type(outcome) :: run
    character(len(published)) :: words
    character(7) :: theirs(4, 4)
    real(dp) :: exact(order(example), order(example))
    logical :: variable
    integer :: i
    words = published
    do i = 1, len(words)
      if (words(i:i) == ';') words(i:i) = ' '
    end do
    read (words, *) theirs
    theirs = adjustr(theirs)
    variable = name == 'prk45' .or. (name(1:1) == 'v' .and. scan(name(2:2), 'uvwt') > 0)
    call begin(run, order(example), order(example), start(example))
    call integrate(code, example, run, finish(example), merge(0.0_dp, 1e-3_dp, variable), 1e-8_dp)
    call exact_q(example, finish(example), exact)
    print '("| ", a, t10, "| ", es7.1, " | ", a, " | ", i5, " | ", a, " | ", i6, " | ", a, " | ", i8, " | ", a, " |")', &
        name, maxval(abs(run%q - exact)), theirs(1, example), run%istat(3), theirs(2, example) (3:), run%istat(1), &
        theirs(3, example) (3:), run%istat(2), theirs(4, example) (3:)
  end subroutine

  subroutine reordering(name, generic)
    character(*), intent(in) :: name
    logical, intent(in) :: generic
    type(outcome) :: run
    integer :: i
    call begin(run, 4, 4, 0.0_dp)
    if (generic) run%q = reshape([(sin(real(1 + i*i, dp)), i=0, 15)], [4, 4])
    call integrate(vtdp5, 5, run, 150.0_dp, 0.0_dp, 1e-8_dp)
    call integrate(vtdp5, 5, run, 200.0_dp, 0.0_dp, 1e-8_dp)
    print '("| ", a, t11, "|", 4f10.5, " |")', name, run%rlog/50
  end subroutine

  subroutine frank(name, code, tol, published)
    character(*), intent(in) :: name, published
    procedure(qrflow_classic_code) :: code
    real(dp), intent(in) :: tol
    type(outcome) :: run
    character(4) :: theirs(3)
    integer :: counts(17)
    read (published, *) theirs
    call begin(run, 25, 13, 0.0_dp)
    call integrate(code, 6, run, 100.0_dp, 0.0_dp, tol)
    counts = run%istat
    call integrate(code, 6, run, 101.0_dp, 0.0_dp, tol)
    print '("| ", a, 2(" | ", es7.1), 2(" | ", f6.3), 3(" | ", i4, " | ", a), " |", 13(1x, i0), " |")', name, tol, &
        maxval(abs(run%rlog(:8) - frank_eigenvalues)), run%rlog(12:), counts(3), theirs(1), counts(1), theirs(2), &
        counts(2), theirs(3), counts(5:)
  end subroutine
end program
