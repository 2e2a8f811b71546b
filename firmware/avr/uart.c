#include <avr/interrupt.h>

#include "chip.h"

#define BAUD 115200UL
#define RING_BYTES 128

/* One side writes only `in` and the other only `out`, each a single byte, so no lock is needed. */
struct ring {
    uint8_t bytes[RING_BYTES];
    uint8_t in, out;
};

static volatile struct ring received, unsent;

static uint8_t filled(const volatile struct ring *ring)
{
    return ring->in - ring->out;
}

static void put(volatile struct ring *ring, uint8_t byte)
{
    ring->bytes[ring->in % RING_BYTES] = byte;
    ring->in++;
}

static uint8_t take(volatile struct ring *ring)
{
    uint8_t byte = ring->bytes[ring->out % RING_BYTES];
    ring->out++;
    return byte;
}

void uart_start(void)
{
    UCSR0A = _BV(U2X0);
    UCSR0C = _BV(UCSZ01) | _BV(UCSZ00);
    UBRR0 = (F_CPU + 4 * BAUD) / (8 * BAUD) - 1;
    UCSR0B = _BV(RXEN0) | _BV(TXEN0) | _BV(RXCIE0);
}

/* A byte that is lost or misread here fails its frame's CRC. */
ISR(USART_RX_vect)
{
    uint8_t byte = UDR0;
    if (filled(&received) < RING_BYTES)
        put(&received, byte);
}

ISR(USART_UDRE_vect)
{
    if (filled(&unsent))
        UDR0 = take(&unsent);
    else
        UCSR0B &= ~_BV(UDRIE0);
}

bool uart_has_byte(void)
{
    return filled(&received);
}

uint8_t uart_take_byte(void)
{
    return take(&received);
}

void hal_send(const uint8_t *bytes, uint8_t count)
{
    if (count > RING_BYTES - filled(&unsent))
        return;
    while (count--)
        put(&unsent, *bytes++);
    UCSR0B |= _BV(UDRIE0);
}
