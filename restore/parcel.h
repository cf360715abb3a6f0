/* How extracted members travel from the repository to whoever writes them to disk. A tar would not
 * do: it cannot say, once a file has begun, that the rest of it is lost.
 *
 * A parcel is a kind (1 byte), a length (4 bytes) and that many bytes. Each member is one
 * PARCEL_MEMBER, any number of PARCEL_DATA, and one PARCEL_DONE or PARCEL_LOST. */
#pragma once

#include "base/source.h"
#include "restore/members.h"

enum parcel_kind {
    PARCEL_END, /* never sent: the source has ended */
    PARCEL_MEMBER,
    PARCEL_DATA,
    PARCEL_DONE,
    PARCEL_LOST,
};

void parcel_put_member(GByteArray *out, const struct member *member);
void parcel_put_data(GByteArray *out, const struct member_piece *piece);
void parcel_put_close(GByteArray *out, enum parcel_kind kind);

struct parcel {
    enum parcel_kind kind;
    struct archive_entry *entry; /* the current member, which the caller may change */
    struct member_piece piece;   /* of PARCEL_DATA */
};

struct parcel_reader;

/* Does not own `source`, and does not trust it. */
struct parcel_reader *parcel_reader_new(struct source *source);

/* Parcels come in the order above. The piece lasts until the next call. */
enum status parcel_read(struct parcel_reader *reader, struct parcel *out, struct error *error);

/* Accepts NULL. */
void parcel_reader_free(struct parcel_reader *reader);
DEFINE_AUTO(parcel_reader, parcel_reader_free)
