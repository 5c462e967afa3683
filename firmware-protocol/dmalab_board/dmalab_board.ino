// dmalab board: an Arduino Mega 2560 that loads a chain of 74HC595 shift registers.
// ../README.md has the wiring, the flashing steps and the protocol.

#include <Arduino.h>
#include <SPI.h>
#include <util/crc16.h>

const uint8_t FIRMWARE_MAJOR = 1;
const uint8_t FIRMWARE_MINOR = 0;
const uint8_t PROTOCOL_VERSION = 1;

// Exact at 16 MHz. It must equal board.baud in the bench file.
const uint32_t BAUD = 500000;
// Slow enough for a metre of ribbon cable; 12 registers with read-back take 0.2 ms.
const uint32_t SHIFT_CLOCK_HZ = 1000000;
// Pin 53 has to be an output anyway, or the SPI port can fall into slave mode.
const uint8_t LATCH_PIN = 53;
const uint8_t OUTPUT_DISABLE_PIN = 49;

const uint8_t MAX_REGISTERS = 48;
const uint8_t HEADER_BYTES = 3;
const uint8_t CRC_BYTES = 2;
const uint8_t MAX_STUFFED_BYTES = 1 + HEADER_BYTES + 1 + MAX_REGISTERS + CRC_BYTES;
const uint8_t MAX_REPLY_PAYLOAD_BYTES = 6;

const uint8_t KIND_HELLO = 0x01;
const uint8_t KIND_LATCH = 0x02;
const uint8_t KIND_STATUS = 0x03;
const uint8_t KIND_BANNER = 0x80;
const uint8_t KIND_IDENTITY = 0x81;
const uint8_t KIND_STATE = 0x82;
const uint8_t KIND_REFUSED = 0xFF;

const uint8_t REFUSED_CORRUPT = 1;
const uint8_t REFUSED_VERSION = 2;
const uint8_t REFUSED_UNKNOWN = 3;
const uint8_t REFUSED_READ_BACK = 4;

uint8_t frame[MAX_STUFFED_BYTES];
// One more than the buffer holds marks a frame that was too long.
uint8_t receivedBytes = 0;
uint32_t latches = 0;
uint16_t patternCrc = 0;

uint16_t crc16(const uint8_t *bytes, uint8_t count) {
  uint16_t crc = 0xFFFF;
  for (uint8_t i = 0; i < count; i++) crc = _crc_xmodem_update(crc, bytes[i]);
  return crc;
}

void sendFrame(uint8_t kind, uint8_t sequence, const uint8_t *payload, uint8_t payloadBytes) {
  uint8_t body[HEADER_BYTES + MAX_REPLY_PAYLOAD_BYTES + CRC_BYTES] = {PROTOCOL_VERSION, kind, sequence};
  memcpy(body + HEADER_BYTES, payload, payloadBytes);
  uint8_t length = HEADER_BYTES + payloadBytes;
  uint16_t crc = crc16(body, length);
  body[length++] = highByte(crc);
  body[length++] = lowByte(crc);

  // COBS: each run of non-zero bytes follows its length plus one.
  Serial.write((uint8_t)0);
  uint8_t runStart = 0;
  for (uint8_t i = 0; i <= length; i++) {
    if (i < length && body[i] != 0) continue;
    Serial.write((uint8_t)(i - runStart + 1));
    Serial.write(body + runStart, i - runStart);
    runStart = i + 1;
  }
  Serial.write((uint8_t)0);
}

void refuse(uint8_t sequence, uint8_t reason) {
  sendFrame(KIND_REFUSED, sequence, &reason, 1);
}

void sendState(uint8_t sequence) {
  uint8_t state[] = {(uint8_t)(latches >> 24), (uint8_t)(latches >> 16), (uint8_t)(latches >> 8),
                     (uint8_t)latches, highByte(patternCrc), lowByte(patternCrc)};
  sendFrame(KIND_STATE, sequence, state, sizeof state);
}

// Counts the bytes that pass until a marker comes back. Nothing is latched, so no output changes.
uint8_t measureChain() {
  const uint8_t marker = 0xA5;
  for (uint8_t i = 0; i < MAX_REGISTERS; i++) SPI.transfer(0);
  if (SPI.transfer(marker) != 0) return 0;
  for (uint8_t registers = 1; registers <= MAX_REGISTERS; registers++) {
    uint8_t returned = SPI.transfer(0);
    if (returned != 0) return returned == marker ? registers : 0;
  }
  return 0;
}

// The first byte shifted ends in the last register. Says whether the chain held this pattern before.
bool shiftPattern(const uint8_t *pattern, uint8_t registers) {
  bool same = true;
  while (registers-- > 0) same &= SPI.transfer(pattern[registers]) == pattern[registers];
  return same;
}

void latchPattern(uint8_t sequence, bool readBack, const uint8_t *pattern, uint8_t registers) {
  shiftPattern(pattern, registers);
  if (readBack && !shiftPattern(pattern, registers)) {
    refuse(sequence, REFUSED_READ_BACK);
    return;
  }
  digitalWrite(LATCH_PIN, HIGH);
  digitalWrite(LATCH_PIN, LOW);
  digitalWrite(OUTPUT_DISABLE_PIN, LOW);
  // A count of 0 tells the host of a reset, so it is skipped when the count wraps.
  if (++latches == 0) latches = 1;
  patternCrc = crc16(pattern, registers);
  sendState(sequence);
}

// Undoes COBS in place. Gives the body's length, or 0 if the stuffing is wrong.
uint8_t unstuff(uint8_t stuffedBytes) {
  if (stuffedBytes > MAX_STUFFED_BYTES) return 0;
  uint8_t length = 0;
  for (uint8_t at = 0; at < stuffedBytes;) {
    uint8_t run = frame[at++] - 1;
    if (run > stuffedBytes - at) return 0;
    while (run-- > 0) frame[length++] = frame[at++];
    if (at < stuffedBytes) frame[length++] = 0;
  }
  return length;
}

void handleFrame(uint8_t length) {
  // The CRC of a body with its own CRC appended is zero.
  if (length < HEADER_BYTES + CRC_BYTES || crc16(frame, length) != 0) {
    refuse(0, REFUSED_CORRUPT);
    return;
  }
  uint8_t kind = frame[1];
  uint8_t sequence = frame[2];
  const uint8_t *payload = frame + HEADER_BYTES;
  uint8_t payloadBytes = length - HEADER_BYTES - CRC_BYTES;
  if (frame[0] != PROTOCOL_VERSION) {
    refuse(sequence, REFUSED_VERSION);
  } else if (kind == KIND_HELLO && payloadBytes == 0) {
    uint8_t identity[] = {FIRMWARE_MAJOR, FIRMWARE_MINOR, measureChain()};
    sendFrame(KIND_IDENTITY, sequence, identity, sizeof identity);
  } else if (kind == KIND_LATCH && payloadBytes >= 2 && payload[0] <= 1) {
    latchPattern(sequence, payload[0] == 1, payload + 1, payloadBytes - 1);
  } else if (kind == KIND_STATUS && payloadBytes == 0) {
    sendState(sequence);
  } else {
    refuse(sequence, REFUSED_UNKNOWN);
  }
}

void setup() {
  // The registers hold anything at power-up, so their outputs stay off until the first latch.
  digitalWrite(OUTPUT_DISABLE_PIN, HIGH);
  pinMode(OUTPUT_DISABLE_PIN, OUTPUT);
  // As an output already, the latch pin is not pulsed high by SPI.begin().
  pinMode(LATCH_PIN, OUTPUT);
  pinMode(MISO, INPUT_PULLUP);
  SPI.begin();
  SPI.beginTransaction(SPISettings(SHIFT_CLOCK_HZ, MSBFIRST, SPI_MODE0));
  Serial.begin(BAUD);
  uint8_t banner[] = {FIRMWARE_MAJOR, FIRMWARE_MINOR};
  sendFrame(KIND_BANNER, 0, banner, sizeof banner);
}

void loop() {
  int received = Serial.read();
  if (received > 0) {
    if (receivedBytes < MAX_STUFFED_BYTES) frame[receivedBytes] = received;
    if (receivedBytes <= MAX_STUFFED_BYTES) receivedBytes++;
  } else if (received == 0 && receivedBytes > 0) {
    handleFrame(unstuff(receivedBytes));
    receivedBytes = 0;
  }
}
