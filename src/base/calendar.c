#include "base/calendar.h"

#include <time.h>

typedef struct {
    bytes rest;
    bool is_faulty;
} reader;

/* Takes the next character if it is one of these, and returns it or else 0. */
static char take_one_of(reader *r, const char *characters)
{
    if (r->rest.size == 0 || r->rest.data[0] == 0 || !strchr(characters, r->rest.data[0])) return 0;
    char taken = (char)r->rest.data[0];
    r->rest = bytes_after(r->rest, 1);
    return taken;
}

/* `before` lists the characters of which one must come first, or is NULL. */
static int take_number(reader *r, const char *before, int digits, int most)
{
    r->is_faulty |= before && !take_one_of(r, before);
    int number = 0;
    for (; digits > 0; digits--) {
        char digit = take_one_of(r, "0123456789");
        r->is_faulty |= !digit;
        number = 10 * number + (digit ? digit - '0' : 0);
    }
    r->is_faulty |= number > most;
    return number;
}

static int take_minutes(reader *r, const char *before)
{
    int hours = take_number(r, before, 2, 23);
    return 60 * hours + take_number(r, ":", 2, 59);
}

/* From the start of its date in UTC. */
static int take_seconds(reader *r)
{
    int seconds = 60 * take_minutes(r, "Tt ");
    seconds += take_number(r, ":", 2, 60);
    if (take_one_of(r, ".")) {
        take_number(r, NULL, 1, 9);
        while (take_one_of(r, "0123456789")) continue;
    }
    char sign = take_one_of(r, "Zz+-");
    r->is_faulty |= !sign;
    if (sign != '+' && sign != '-') return seconds;
    return seconds + (sign == '+' ? -60 : 60) * take_minutes(r, NULL);
}

bool calendar_read_time(bytes text, int64_t *out_s)
{
    reader r = {.rest = text};
    struct tm date = {.tm_year = take_number(&r, NULL, 4, 9999) - 1900};
    int month = date.tm_mon = take_number(&r, "-", 2, 12) - 1;
    date.tm_mday = take_number(&r, "-", 2, 31);
    int seconds = r.rest.size > 0 ? take_seconds(&r) : 0;
    /* timegm moves a day that does not exist into another month. */
    int64_t start_s = timegm(&date);
    if (r.is_faulty || r.rest.size > 0 || date.tm_mon != month) return false;
    *out_s = start_s + seconds;
    return true;
}
