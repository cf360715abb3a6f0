/* The network socket that the settings ask for, with its TLS certificate. */
#pragma once

#include "backupd/server/settings.h"
#include "base/cleanup.h"

struct listener {
    int fd;                  /* -1 once someone has taken it over */
    char *url;               /* with the port that it really got */
    char *certificate, *key; /* PEM; NULL without TLS */
};

/* STATUS_USAGE for an address beyond loopback with neither TLS nor `insecure_http`. */
enum status listener_open(struct listener **out, const struct settings *settings,
                          struct error *error);

/* Accepts NULL. */
void listener_free(struct listener *listener);
DEFINE_AUTO(listener, listener_free)
