# A separate project that uses the installed headers from two translation units.
cmake_minimum_required(VERSION 3.20)
project(consumer LANGUAGES CXX)

find_package(tensortoc 0.1 REQUIRED CONFIG)

add_executable(consumer main.cpp declare.cpp)
target_link_libraries(consumer PRIVATE tensortoc::tensortoc)
