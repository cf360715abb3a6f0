#include "catalog/store/page.h"

#include "base/codec.h"

void page_encode(const GArray *records, GByteArray *out)
{
    codec_put_varint(out, records->len);
    container_id last = 0;
    for (guint i = 0; i < records->len; i++) {
        const struct container_record *record = &g_array_index(records, struct container_record, i);
        codec_put_varint(out, record->id - last);
        codec_put_fixed(out, record->stamp, 4);
        const uint64_t numbers[] = {record->size,     record->head_size, record->chunk_count,
                                    record->raw_size, record->kind,      record->flags,
                                    record->data,     record->parity};
        for (size_t n = 0; n < G_N_ELEMENTS(numbers); n++)
            codec_put_varint(out, numbers[n]);
        for (unsigned n = 0; n < record_fragments(record); n++)
            codec_put_varint(out, record->disks[n]);
        last = record->id;
    }
}

static void get_record(struct decoder *decoder, struct container_record *record)
{
    record->stamp = (uint32_t)codec_get_fixed(decoder, 4);
    record->size = (uint32_t)codec_get_varint(decoder, CONTAINER_SIZE_MAX);
    record->head_size = (uint32_t)codec_get_varint(decoder, record->size);
    record->chunk_count = (uint32_t)codec_get_varint(decoder, CONTAINER_CHUNKS_MAX);
    record->raw_size = (uint32_t)codec_get_varint(decoder, UINT32_MAX);
    record->kind = (uint8_t)codec_get_varint(decoder, CONTAINER_KINDS - 1);
    record->flags = (uint8_t)codec_get_varint(decoder, RECORD_FLAGS_ALL);
    record->data = (uint8_t)codec_get_varint(decoder, FRAGMENTS_MAX);
    record->parity = (uint8_t)codec_get_varint(decoder, FRAGMENTS_MAX - record->data);
    codec_require(decoder, record->data > 0 && record->head_size > 0);
    for (unsigned i = 0; i < record_fragments(record); i++)
        record->disks[i] = (disk_number)codec_get_varint(decoder, DISK_NUMBER_MAX);
}

enum status page_decode(GArray **out, uint64_t number, const uint8_t *bytes, size_t size,
                        struct error *error)
{
    struct decoder decoder = {.at = bytes, .left = size};
    guint count = (guint)codec_get_count(&decoder, 1 << PAGE_BITS);
    g_autoptr(GArray) records =
        g_array_sized_new(false, false, sizeof(struct container_record), count);
    for (container_id last = 0; records->len < count && !decoder.failed;) {
        struct container_record record = {
            .id = last + codec_get_varint(&decoder, CONTAINER_ID_MAX - last)};
        codec_require(&decoder, record.id > last && page_of(record.id) == number);
        get_record(&decoder, &record);
        g_array_append_val(records, record);
        last = record.id;
    }
    if (!codec_finished(&decoder))
        return error_set(error, STATUS_CORRUPT, "a page of the container directory is malformed");
    *out = g_steal_pointer(&records);
    return STATUS_OK;
}
