/* Small tars made in memory. */
#pragma once

#include <glib.h>
#include <sys/uio.h>

/* A ustar archive whose members, named by their positions from "0", have these contents. */
GByteArray *tar_of(const struct iovec *contents, size_t count);
