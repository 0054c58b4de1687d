cmake_minimum_required(VERSION 3.21)
project(fit_csv LANGUAGES CXX)

find_package(expfa REQUIRED)
add_executable(fit_csv fit_csv.cpp)
target_link_libraries(fit_csv PRIVATE expfa::expfa)
