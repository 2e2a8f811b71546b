#include "chip.h"
#include "link.h"

int main(void)
{
    static struct board board;
    static struct link link;

    board_start(&board, &SETUP, chip_start());
    uart_start();
    chip_start_clock();
    /* Ticks come first, so that a flood on the serial line cannot hold up a cut. */
    for (;;) {
        if (chip_take_tick())
            board_tick(&board);
        else if (uart_has_byte())
            link_receive(&link, &board, uart_take_byte());
        else
            chip_sleep();
    }
}
