cmake_minimum_required(VERSION 3.18)
project(round_trip LANGUAGES CXX C)

find_package(gnuradio-ostbc_blind REQUIRED)
add_executable(round_trip round_trip.cc)
target_link_libraries(round_trip PRIVATE gnuradio::gnuradio-ostbc_blind)
