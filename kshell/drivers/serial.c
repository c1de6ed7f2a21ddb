#include "drivers/serial.h"

#include "arch/ports.h"

enum {
    DATA = 0x3F8,
    INTERRUPT_ENABLE = DATA + 1,
    FIFO_CONTROL = DATA + 2,
    LINE_CONTROL = DATA + 3,
    MODEM_CONTROL = DATA + 4,
    LINE_STATUS = DATA + 5,
    SCRATCH = DATA + 7,
    DIVISOR_LOW = DATA, /* these two while LINE_DIVISOR_ACCESS is set */
    DIVISOR_HIGH = DATA + 1,

    FIFO_ENABLE_14_BYTES = 0xC1,
    LINE_8N1 = 0x03,
    LINE_DIVISOR_ACCESS = 0x80,
    MODEM_DTR_RTS = 0x03,
    STATUS_RECEIVED = 0x01,
    STATUS_CAN_SEND = 0x20,
    STATUS_IDLE = 0x40,
};

static bool scratch_keeps(uint8_t value)
{
    port_write8(SCRATCH, value);
    return port_read8(SCRATCH) == value;
}

bool serial_start(void)
{
    if (!scratch_keeps(0x5A) || !scratch_keeps(0xA5)) {
        return false;
    }
    port_write8(LINE_CONTROL, LINE_8N1 | LINE_DIVISOR_ACCESS);
    port_write8(DIVISOR_LOW, 1);
    port_write8(DIVISOR_HIGH, 0);
    port_write8(LINE_CONTROL, LINE_8N1);
    port_write8(INTERRUPT_ENABLE, 0);
    port_write8(FIFO_CONTROL, FIFO_ENABLE_14_BYTES);
    port_write8(MODEM_CONTROL, MODEM_DTR_RTS);
    return true;
}

bool serial_send(uint8_t byte)
{
    if (!(port_read8(LINE_STATUS) & STATUS_CAN_SEND)) {
        return false;
    }
    port_write8(DATA, byte);
    return true;
}

bool serial_receive(uint8_t *byte)
{
    if (!(port_read8(LINE_STATUS) & STATUS_RECEIVED)) {
        return false;
    }
    *byte = port_read8(DATA);
    return true;
}

bool serial_is_idle(void)
{
    return port_read8(LINE_STATUS) & STATUS_IDLE;
}
