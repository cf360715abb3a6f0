#include "pool/disk_s3.h"

#include "base/cipher.h"
#include "pool/s3_client.h"

#include <inttypes.h>
#include <string.h>

struct bucket {
    struct disk disk;
    struct s3_config *config;
    struct s3_client *client;
};

static struct bucket *bucket_of(struct disk *disk)
{
    return (struct bucket *)disk;
}

/* `*reply` is set on failure too. */
static enum status ask(struct s3_reply **reply, struct bucket *self,
                       const struct s3_request *request, struct error *error)
{
    s3_http_free_reply(*reply);
    *reply = s3_client_send(self->client, request);
    return s3_client_check(self->client, request, *reply, error);
}

/* For an answer that reports success, but is not what S3 would send. */
static enum status senseless(const struct bucket *self, const char *name, struct error *error)
{
    return error_set(error, STATUS_IO,
                     "reading %s/%s: the answer from %s is incomplete or not S3's",
                     self->config->location, name, self->config->endpoint);
}

static enum status bucket_put(struct disk *disk, const char *name, const struct iovec *parts,
                              size_t part_count, enum disk_put_mode mode, struct error *error)
{
    struct bucket *self = bucket_of(disk);
    struct s3_request put = {"PUT", name, .parts = parts, .part_count = part_count};
    char mark[S3_MARK_SIZE];
    if (mode == DISK_CREATE) {
        uint64_t random[2];
        cipher_random(random, sizeof random);
        g_snprintf(mark, sizeof mark, "%016" PRIx64 "%016" PRIx64, random[0], random[1]);
        put.mark = mark;
    }
    AUTO(s3_reply) *reply = NULL;
    enum status status = ask(&reply, self, &put, error);
    if (status == STATUS_NOT_FOUND)
        return error->status = STATUS_IO;
    if (status != STATUS_EXISTS || !put.mark)
        return status;
    /* The object may be our own, from an attempt whose answer was lost. */
    TRY(ask(&reply, self, &(struct s3_request){.method = "HEAD", .name = name}, error));
    return strcmp(reply->mark, mark) == 0 ? STATUS_OK : STATUS_EXISTS;
}

static enum status bucket_get(struct disk *disk, const char *name, uint64_t offset, void *buffer,
                              size_t size, uint64_t *object_size, struct error *error)
{
    struct bucket *self = bucket_of(disk);
    /* Even the size alone is asked for with GET: a 404 to HEAD does not say what is missing. */
    uint8_t unwanted;
    struct s3_request get = {"GET", name, .buffer = size ? buffer : &unwanted,
                             .offset = size ? offset : 0, .size = MAX(size, 1)};
    AUTO(s3_reply) *reply = NULL;
    enum status status = ask(&reply, self, &get, error);
    bool starts_past_the_end = reply->status == 416;
    if (starts_past_the_end)
        status = ask(&reply, self, &(struct s3_request){.method = "HEAD", .name = name}, error);
    TRY(status);
    uint64_t total = reply->object_size;
    if (total == UINT64_MAX || reply->received != MIN(get.size, total - MIN(total, get.offset)))
        return senseless(self, name, error);
    *object_size = total;
    return STATUS_OK;
}

static enum status bucket_remove(struct disk *disk, const char *name, struct error *error)
{
    AUTO(s3_reply) *reply = NULL;
    enum status status =
        ask(&reply, bucket_of(disk), &(struct s3_request){.method = "DELETE", .name = name}, error);
    return status == STATUS_NOT_FOUND ? STATUS_OK : status;
}

static void add_parameter(GString *query, const char *name, const char *value)
{
    g_string_append_printf(query, "%s%s=", query->len > 0 ? "&" : "", name);
    g_string_append_uri_escaped(query, value, NULL, false);
}

static enum status ask_for_page(struct s3_reply **reply, struct bucket *self, const char *prefix,
                                const char *token, const char *most, struct error *error)
{
    g_autofree char *full_prefix = g_strconcat(self->config->prefix, prefix, NULL);
    g_autoptr(GString) query = g_string_new(NULL);
    if (token)
        add_parameter(query, "continuation-token", token);
    add_parameter(query, "list-type", "2");
    add_parameter(query, "max-keys", most);
    if (*full_prefix)
        add_parameter(query, "prefix", full_prefix);
    enum status status = ask(reply, self, &(struct s3_request){"GET", .query = query->str}, error);
    return status == STATUS_NOT_FOUND ? (error->status = STATUS_IO) : status;
}

static enum status bucket_list(struct disk *disk, const char *prefix, GArray *objects,
                               struct error *error)
{
    struct bucket *self = bucket_of(disk);
    AUTO(s3_reply) *reply = NULL;
    g_autofree char *token = NULL;
    do {
        g_autofree char *used = g_steal_pointer(&token);
        TRY(ask_for_page(&reply, self, prefix, used, "1000", error));
        if (!s3_xml_listing(reply->body, self->config->prefix, objects, &token) ||
            (token && g_strcmp0(token, used) == 0))
            return senseless(self, prefix, error);
    } while (token);
    return STATUS_OK;
}

/* A store answers a write only once it is durable. */
static enum status bucket_sync(struct disk *disk, struct error *error)
{
    (void)disk, (void)error;
    return STATUS_OK;
}

static enum status bucket_space(struct disk *disk, struct disk_space *space, struct error *error)
{
    (void)disk, (void)error;
    *space = (struct disk_space){.free = UINT64_MAX, .total = UINT64_MAX};
    return STATUS_OK;
}

/* Lets a server that runs for months take up renewed credentials from the file. */
static bool bucket_is_current(struct disk *disk)
{
    const struct s3_config *old = bucket_of(disk)->config;
    AUTO(s3_config) *now = NULL;
    struct error ignored;
    return s3_config_load(&now, old->location, &ignored) != STATUS_OK ||
           (strcmp(now->access_key, old->access_key) == 0 &&
            strcmp(now->secret_key, old->secret_key) == 0 &&
            g_strcmp0(now->session_token, old->session_token) == 0);
}

static void bucket_free(struct disk *disk)
{
    struct bucket *self = bucket_of(disk);
    s3_client_free(self->client);
    s3_config_free(self->config);
    g_free(self);
}

static const struct disk_ops bucket_ops = {
    .put = bucket_put,
    .get = bucket_get,
    .remove = bucket_remove,
    .list = bucket_list,
    .sync = bucket_sync,
    .space = bucket_space,
    .is_current = bucket_is_current,
    .free = bucket_free,
};

static enum status ensure_bucket(struct bucket *self, struct error *error)
{
    AUTO(s3_reply) *reply = NULL;
    enum status status = ask_for_page(&reply, self, "", NULL, "1", error);
    if (strcmp(reply->code, "NoSuchBucket") != 0)
        return status;
    g_autofree char *body = g_strdup_printf(
        "<CreateBucketConfiguration xmlns=\"http://s3.amazonaws.com/doc/2006-03-01/\">"
        "<LocationConstraint>%s</LocationConstraint></CreateBucketConfiguration>",
        self->config->region);
    /* Amazon needs every region but its first one named; Ceph refuses a name it does not know. */
    struct s3_request create = {"PUT", .parts = &(struct iovec){body, strlen(body)},
                                .part_count = strcmp(self->config->region, "us-east-1") != 0};
    status = ask(&reply, self, &create, error);
    if (strcmp(reply->code, "InvalidLocationConstraint") == 0) {
        create.part_count = 0;
        status = ask(&reply, self, &create, error);
    }
    return strcmp(reply->code, "BucketAlreadyOwnedByYou") == 0 ? STATUS_OK : status;
}

enum status disk_s3_open(struct disk **out, const char *location, bool create, struct error *error)
{
    struct s3_config *config;
    TRY(s3_config_load(&config, location, error));
    struct bucket *self = g_new(struct bucket, 1);
    *self = (struct bucket){{&bucket_ops, .remote = true}, config, s3_client_new(config)};
    AUTO(disk) *disk = &self->disk;
    if (create)
        TRY(ensure_bucket(self, error));
    *out = g_steal_pointer(&disk);
    return STATUS_OK;
}
