cmake_minimum_required(VERSION 3.21)
project(library_tests LANGUAGES CXX)

add_subdirectory(../../cpp/examples example)
find_package(expfa REQUIRED)
add_library(caller MODULE caller.cpp)
target_link_libraries(caller PRIVATE expfa::expfa)
set_target_properties(caller PROPERTIES PREFIX "" SUFFIX .so)
