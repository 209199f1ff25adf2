# A user's project. tests/install.sh puts the sources beside this file.
cmake_minimum_required(VERSION 3.16)
project(consumers C CXX Fortran)
set(CMAKE_CXX_STANDARD 17)
find_package(qrflow 0.1 REQUIRED)

add_executable(from_c lorenz.c)
target_link_libraries(from_c qrflow::qrflow)
add_executable(from_cxx lorenz.cpp)
target_link_libraries(from_cxx qrflow::qrflow_static)
add_executable(from_fortran lorenz.f90)
target_link_libraries(from_fortran qrflow::fortran)
add_executable(relinked caller.f support.f)
target_link_libraries(relinked qrflow::lesnls)
