/* `fuzz SEED ROUNDS`: noise, damaged frames, replays and wild requests against the parser and the logic. */
#include <string.h>

#include "fake.h"

static uint32_t below(uint32_t bound)
{
    return lrand48() % bound;
}

/* Rich in the bytes that mean something to the framing. */
static uint8_t any_byte(void)
{
    return below(4) ? below(256) : (uint8_t[]){0xC0, 0xDB, 0xDC, 0xDD}[below(4)];
}

static void feed_noise(void)
{
    for (uint32_t count = below(8) ? below(40) : below(700); count; count--)
        link_receive(&link, &board, any_byte());
}

static void any_payload_comes_through_after_any_noise(void)
{
    static struct frame_parser parser;
    uint8_t payload[MAX_PAYLOAD], encoded[MAX_ENCODED], count = 1 + below(MAX_PAYLOAD), length = 0;
    for (uint32_t noise = below(80); noise; noise--)
        CHECK(!frame_parse(&parser, any_byte()));
    for (uint8_t index = 0; index < count; index++)
        payload[index] = below(20) ? any_byte() : 0xC0;
    for (uint8_t index = 0, end = frame_encode(payload, count, encoded); index < end; index++)
        length = frame_parse(&parser, encoded[index]);
    CHECK(length == count && !memcmp(parser.bytes, payload, count));
}

static void a_damaged_request_is_not_heard(void)
{
    struct request request = fresh_request(DRIVE, 1, FULL_DUTY);
    uint8_t encoded[MAX_ENCODED + 1], count = frame_encode(&request, sizeof request, encoded);
    uint8_t at = 2 + below(count - 4);
    unsigned replies = fake.replies;
    switch (below(4)) {
    case 0: encoded[at] ^= 1 << below(8); break;
    case 1: encoded[at] ^= 1 + below(255), encoded[1] ^= below(256); break;
    case 2: memmove(encoded + at, encoded + at + 1, --count - at); break;
    default: memmove(encoded + at + 1, encoded + at, count++ - at), encoded[at] = any_byte();
    }
    feed_noise();
    feed(encoded, count);
    CHECK(fake.replies == replies);
}

static void send_wild_request(void)
{
    static struct request past[64];
    uint8_t payload[MAX_PAYLOAD] = {0}, encoded[MAX_ENCODED];
    uint8_t kind = below(2) ? DRIVE : below(2) ? RESET : below(10);
    struct request request = fresh_request(kind, 1 + below(2), below(FULL_DUTY));
    if (request.kind == LIMIT)
        request.value = 60000 + below(1000000);
    if (below(8) == 0)
        request = past[below(64)];
    past[below(64)] = request;
    memcpy(payload, &request, sizeof request);
    if (below(4) == 0)
        payload[below(sizeof request)] = any_byte();
    feed(encoded, frame_encode(payload, below(16) ? sizeof request : 1 + below(MAX_PAYLOAD), encoded));
}

/* Judged from the outside: the true temperatures, the replies and the pins. */
static bool no_request_heats_a_hot_or_forgotten_channel(void)
{
    static uint32_t hot_for[CHANNELS], unfed_for;
    unsigned replies = fake.replies;
    send_wild_request();
    struct reply_head head = fake.reply.status.head;
    if (fake.replies > replies && (head.kind == (DRIVE | REPLY) || head.kind == (IDLE | REPLY)) && head.result == DONE)
        unfed_for = 0;
    uint32_t ms = STEP_MS * (1 + (below(100) ? below(8) : below(400)));
    for (uint8_t index = 0; index < CHANNELS; index++)
        if (below(fake.adc[index] > 200 ? 20 : 200) == 0)
            set_temperature(index + 1, below(2) ? 20 : below(2) ? 81 : 400);
    pass(ms);
    unfed_for += ms;
    for (uint8_t index = 0; index < CHANNELS; index++) {
        hot_for[index] = fake.adc[index] > 200 ? hot_for[index] + ms : 0;
        CHECK(board.channels[index].limit <= 80);
        if (unfed_for >= 3000 || hot_for[index] > 1000 + 2 * READING_MS)
            CHECK(!fake.heaters[index] && !fake.is_contactor_closed);
    }
    return fake.heaters[0] || fake.heaters[1];
}

int main(int count, char **words)
{
    CHECK(count == 3);
    srand48(atol(words[1]));
    unpack();
    power_up();
    long heating = 0, rounds = atol(words[2]);
    for (long round = 0; round < rounds; round++) {
        any_payload_comes_through_after_any_noise();
        a_damaged_request_is_not_heard();
        heating += no_request_heats_a_hot_or_forgotten_channel();
        if (round % 500 == 0)
            power_up(); /* or a wild limit would end all heating for good */
    }
    CHECK(heating > rounds / 20);
}
