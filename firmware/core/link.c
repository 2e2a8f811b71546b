#include "link.h"

#include <math.h>
#include <string.h>

#include "hal.h"

#define FRESH_SHARE 3 /* a stamp is fresh for a third of the silence time-out */

_Static_assert(sizeof(struct status) <= MAX_PAYLOAD && sizeof(struct identity) <= MAX_PAYLOAD, "too long");

static void send(const void *payload, uint8_t count)
{
    uint8_t encoded[MAX_ENCODED];
    hal_send(encoded, frame_encode(payload, count, encoded));
}

static void greet(struct link *link, struct board *board, struct reply_head head)
{
    /* No two starts share a session, so a recording of a whole conversation is of no use later. */
    link->greetings = link->greetings % UINT16_MAX + 1;
    link->session = board->start_number << 16 | link->greetings;
    link->sequence = head.sequence;

    struct identity identity = {
        .head = head,
        .protocol = PROTOCOL_VERSION,
        .firmware = FIRMWARE_VERSION,
        .session = link->session,
        .silence_ms = board->setup->silence_ms,
    };
    memcpy(identity.id, board->setup->id, ID_LENGTH);
    for (uint8_t index = 0; index < CHANNELS; index++) {
        channel_off(&board->channels[index]);
        identity.channels[index].sensor = board->setup->channels[index].sensor;
        identity.channels[index].output = board->setup->channels[index].output;
    }
    send(&identity, sizeof identity);
}

static void report(const struct link *link, const struct board *board, struct reply_head head)
{
    struct status status = {
        .head = head,
        .session = link->session,
        .stamp = board->now,
        .is_contactor_closed = board->is_contactor_closed,
    };
    for (uint8_t index = 0; index < CHANNELS; index++) {
        const struct channel *channel = &board->channels[index];
        status.channels[index] = (struct channel_status){
            .temperature = lroundf(channel->reading.celsius * 1000),
            .limit = lroundf(channel->limit * 1000),
            .duty = channel->duty,
            .fault = channel->reading.fault,
            .latches = channel->latches,
            .is_blocked = board_is_blocked(board, channel),
        };
    }
    send(&status, sizeof status);
}

static enum result admit(struct link *link, const struct board *board, const struct request *request)
{
    if (!link->session || request->session != link->session)
        return WRONG_SESSION;
    if ((int16_t)(request->sequence - link->sequence) <= 0)
        return REPEATED;
    link->sequence = request->sequence;
    return board->now - request->stamp > board->setup->silence_ms / FRESH_SHARE ? STALE : DONE;
}

static enum result obey(struct link *link, struct board *board, const struct request *request)
{
    enum result admission = admit(link, board, request);
    if (request->kind == STATUS)
        return DONE;
    if (request->channel < 1 || request->channel > CHANNELS)
        return MALFORMED;
    struct channel *channel = &board->channels[request->channel - 1];
    /* What only switches off is obeyed however late it comes. */
    if (request->kind == OFF || request->kind == TRIP) {
        channel_latch(channel, request->kind == TRIP ? LATCH_HOST : 0);
        return DONE;
    }
    if (admission != DONE)
        return admission;
    switch (request->kind) {
    case DRIVE:
        if (request->value < 0 || request->value > FULL_DUTY || channel->setup->output == OUTPUT_NONE)
            return MALFORMED;
        if (request->value == 0)
            relay_stop(&channel->relay);
        return channel_drive(channel, request->value, request->stamp) ? DONE : REFUSED;
    case IDLE:
        if (channel->setup->output == OUTPUT_NONE)
            return MALFORMED;
        return channel_drive(channel, 0, request->stamp) ? DONE : REFUSED;
    case RESET:
        return channel_reset(channel) ? DONE : REFUSED;
    case LIMIT:
        return channel_lower_limit(channel, request->value / 1000.0f) ? DONE : REFUSED;
    default:
        return MALFORMED;
    }
}

void link_receive(struct link *link, struct board *board, uint8_t byte)
{
    uint8_t length = frame_parse(&link->parser, byte);
    if (length < sizeof(struct request))
        return;
    struct request request;
    memcpy(&request, link->parser.bytes, sizeof request);
    if (request.kind & REPLY) /* a line that echoes must not keep the board talking to itself */
        return;
    struct reply_head head = {.kind = request.kind | REPLY, .sequence = request.sequence};
    if (request.kind == HELLO) {
        greet(link, board, head);
        return;
    }
    head.result = length == sizeof request ? obey(link, board, &request) : MALFORMED;
    report(link, board, head);
}
