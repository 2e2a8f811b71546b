#include "frame.h"

#include <string.h>

enum { END = 0xC0, ESCAPE = 0xDB, ESCAPED_END = 0xDC, ESCAPED_ESCAPE = 0xDD };

uint32_t crc32(const void *bytes, uint8_t count)
{
    uint32_t crc = UINT32_MAX;
    for (const uint8_t *byte = bytes; count--; byte++) {
        crc ^= *byte;
        for (uint8_t bit = 0; bit < 8; bit++)
            crc = crc & 1 ? (crc >> 1) ^ 0xEDB88320UL : crc >> 1;
    }
    return ~crc;
}

static uint8_t intact_length(const struct frame_parser *parser)
{
    if (parser->is_spoilt || parser->is_escaped || parser->count <= CRC_BYTES)
        return 0;
    uint8_t length = parser->count - CRC_BYTES;
    uint32_t crc = crc32(parser->bytes, length);
    return memcmp(&crc, parser->bytes + length, CRC_BYTES) ? 0 : length;
}

uint8_t frame_parse(struct frame_parser *parser, uint8_t byte)
{
    if (byte == END) {
        uint8_t length = intact_length(parser);
        parser->count = 0;
        parser->is_escaped = parser->is_spoilt = false;
        return length;
    }
    if (parser->is_escaped) {
        parser->is_escaped = false;
        parser->is_spoilt |= byte != ESCAPED_END && byte != ESCAPED_ESCAPE;
        byte = byte == ESCAPED_END ? END : ESCAPE;
    } else if (byte == ESCAPE) {
        parser->is_escaped = true;
        return 0;
    }
    if (parser->count < sizeof parser->bytes)
        parser->bytes[parser->count++] = byte;
    else
        parser->is_spoilt = true;
    return 0;
}

static uint8_t *put_escaped(uint8_t *next, const void *bytes, uint8_t count)
{
    for (const uint8_t *byte = bytes; count--; byte++) {
        if (*byte == END || *byte == ESCAPE)
            *next++ = ESCAPE;
        *next++ = *byte == END ? ESCAPED_END : *byte == ESCAPE ? ESCAPED_ESCAPE : *byte;
    }
    return next;
}

uint8_t frame_encode(const void *payload, uint8_t count, uint8_t encoded[MAX_ENCODED])
{
    uint32_t crc = crc32(payload, count);
    encoded[0] = END; /* ends whatever noise came before */
    uint8_t *next = put_escaped(put_escaped(encoded + 1, payload, count), &crc, CRC_BYTES);
    *next++ = END;
    return next - encoded;
}
