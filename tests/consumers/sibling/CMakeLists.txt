# Added twice, as two folders that each look for the package.
find_package(qrflow REQUIRED)
get_filename_component(name "${CMAKE_CURRENT_BINARY_DIR}" NAME)
add_executable(${name} ../lorenz.f90)
target_link_libraries(${name} qrflow::fortran)
