#!/bin/sh
# Builds the sketch and the simulator harness into the current folder.
set -eu
peers=$(dirname "$0")
arduino=/usr/share/arduino/hardware/arduino/avr
core=$arduino/cores/arduino
flags="-mmcu=atmega2560 -Os -ffunction-sections -fdata-sections -DF_CPU=16000000L -DARDUINO=10807
    -DARDUINO_ARCH_AVR -DDECIMAL_DIG=__DECIMAL_DIG__ -I$core -I$arduino/variants/mega
    -I$arduino/libraries/SPI/src"
cxx="avr-g++ $flags -std=gnu++11 -fno-exceptions -fno-threadsafe-statics"

avr-gcc $flags -c "$core/wiring.c" "$core/wiring_digital.c" "$core/hooks.c"
$cxx -c "$core/main.cpp" "$core/HardwareSerial.cpp" "$core/HardwareSerial0.cpp" "$core/Print.cpp" \
    "$core/abi.cpp" "$arduino/libraries/SPI/src/SPI.cpp"
$cxx -Wall -Wextra -Werror -x c++ -c "$1" -o sketch.o
avr-gcc -mmcu=atmega2560 -Wl,--gc-sections ./*.o -o sketch.elf
cc -O1 "$peers/mega.c" -o mega -lsimavr -lelf
