#include "contract/heap_image.h"

#include <stdlib.h>

#include "base/memory.h"
#include "contract/internals.h"

enum {
    WORD_BYTES = 8,     /* every block starts at a multiple of this */
    SKIPPED_WORDS = 24, /* a shorter gap between spans costs less to copy than to skip */
};

typedef struct {
    uint32_t start;
    uint32_t size;
} heap_span;

typedef struct {
    const sandbox *box;
    bool *is_constant; /* for each word */
} heap_survey;

static void note_constant(void *context, const void *block, size_t size)
{
    const heap_survey *survey = context;
    if (size == 0) return;
    size_t start = (size_t)((const uint8_t *)block - survey->box->heap);
    INVARIANT(start < survey->box->shape.used && size <= survey->box->shape.used - start);
    memset(survey->is_constant + start / WORD_BYTES, true, (size + WORD_BYTES - 1) / WORD_BYTES);
}

static void list_spans(const sandbox *box, buffer *spans)
{
    size_t words = box->shape.used / WORD_BYTES;
    heap_survey survey = {box, NEW_ARRAY(bool, words)};
    internals_each_constant(box->lua, note_constant, &survey);
    for (size_t start = 0; start < words;) {
        size_t end = start;
        for (size_t at = start; at < words && at - end < SKIPPED_WORDS; at++)
            if (!survey.is_constant[at]) end = at + 1;
        heap_span span = {(uint32_t)(start * WORD_BYTES), (uint32_t)((end - start) * WORD_BYTES)};
        buffer_append(spans, bytes_of(&span, sizeof span));
        for (start = end; start < words && survey.is_constant[start];) start++;
    }
    free(survey.is_constant);
}

heap_image heap_image_save(sandbox *box)
{
    heap_image image = {.data = memory_copy(box->heap, box->shape.used),
                        .shape = box->shape,
                        .serial = ++box->images_made,
                        .bucket_count = internals_bucket_count(box->lua)};
    list_spans(box, &image.spans);
    return image;
}

/* When the table of interned strings grows, it links each of them anew. */
static bool holds_constants_of(const sandbox *box, const heap_image *image)
{
    return box->restored_serial == image->serial &&
           internals_bucket_count(box->lua) == image->bucket_count;
}

void heap_image_restore(sandbox *box, const heap_image *image)
{
    if (holds_constants_of(box, image)) {
        const heap_span *spans = (const heap_span *)image->spans.data;
        for (size_t i = 0; i < image->spans.size / sizeof *spans; i++)
            memcpy(box->heap + spans[i].start, image->data + spans[i].start, spans[i].size);
#ifdef SHERD_SANITIZE
        INVARIANT(memcmp(box->heap, image->data, image->shape.used) == 0);
#endif
    } else {
        memcpy(box->heap, image->data, image->shape.used);
    }
    box->restored_serial = image->serial;
    box->most_used = MAX_OF(box->most_used, box->shape.used);
    box->shape = image->shape;
    box->scratch.size = 0;
}

void heap_image_free(heap_image *image)
{
    free(image->data);
    buffer_free(&image->spans);
}
