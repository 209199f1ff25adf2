# A user's project, to be built for another platform.
cmake_minimum_required(VERSION 3.16)
project(user C)
if(WITH_FORTRAN)
  enable_language(Fortran)
endif()
find_package(qrflow REQUIRED)

add_executable(from_c ../../examples/lorenz.c)
target_link_libraries(from_c qrflow::qrflow)
if(WITH_FORTRAN)
  add_executable(from_fortran ../../fortran-demo/lorenz.f90)
  target_link_libraries(from_fortran qrflow::fortran)
endif()
