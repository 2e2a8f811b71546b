/* The serial protocol, as docs/firmware.md describes it. Numbers are little-endian, like the chip. */
#pragma once

#include "board.h"
#include "frame.h"

#define PROTOCOL_VERSION 1
#define FIRMWARE_VERSION {0, 2, 0}

enum kind { HELLO = 1, STATUS, DRIVE, OFF, TRIP, RESET, LIMIT, IDLE, REPLY = 0x80 };
enum result { DONE, MALFORMED, WRONG_SESSION, REPEATED, STALE, REFUSED };

struct __attribute__((packed)) request {
    uint8_t kind;
    uint16_t sequence;
    uint32_t session, stamp;
    uint8_t channel; /* from 1 */
    int32_t value;
};

struct __attribute__((packed)) reply_head {
    uint8_t kind;
    uint16_t sequence;
    uint8_t result;
};

struct __attribute__((packed)) identity {
    struct reply_head head;
    uint8_t protocol, firmware[3];
    uint32_t session;
    uint16_t silence_ms;
    char id[ID_LENGTH];
    struct {
        uint8_t sensor, output;
    } channels[CHANNELS];
};

struct __attribute__((packed)) channel_status {
    int32_t temperature, limit; /* 0.001 °C */
    uint16_t duty;
    uint8_t fault, latches, is_blocked;
};

struct __attribute__((packed)) status {
    struct reply_head head;
    uint32_t session, stamp;
    uint8_t is_contactor_closed;
    struct channel_status channels[CHANNELS];
};

/* All zeros is a link with no session. */
struct link {
    struct frame_parser parser;
    uint32_t session;
    uint16_t greetings, sequence;
};

void link_receive(struct link *link, struct board *board, uint8_t byte);
