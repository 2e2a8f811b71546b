/* Frames on the serial line: a payload and its CRC-32, in SLIP (RFC 1055). */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#define CRC_BYTES 4
#define MAX_PAYLOAD 44
#define MAX_ENCODED (2 * (MAX_PAYLOAD + CRC_BYTES) + 2)

struct frame_parser {
    uint8_t bytes[MAX_PAYLOAD + CRC_BYTES];
    uint8_t count;
    bool is_escaped, is_spoilt;
};

uint32_t crc32(const void *bytes, uint8_t count);

/* The length of the payload in `bytes` if this byte ends an intact frame, else 0. */
uint8_t frame_parse(struct frame_parser *parser, uint8_t byte);

/* Returns the length of `encoded`. */
uint8_t frame_encode(const void *payload, uint8_t count, uint8_t encoded[MAX_ENCODED]);
