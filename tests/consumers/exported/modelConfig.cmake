include(CMakeFindDependencyMacro)
find_dependency(qrflow)
include("${CMAKE_CURRENT_LIST_DIR}/modelTargets.cmake")
