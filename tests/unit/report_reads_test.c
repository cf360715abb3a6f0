#include "tests/support/faulty.h"
#include "tests/support/rig.h"

enum {
    VERSION_SIZE = 200,
    POINTS = 64,
    FEW_VERSIONS = 100,
};

static enum fault count_reads(void *context, const struct faulty_call *call)
{
    *(unsigned *)context += call->verb == FAULTY_GET && g_str_has_prefix(call->name, "containers");
    return FAULT_NONE;
}

static void back_up(struct rig *rig, unsigned from, unsigned to)
{
    for (unsigned night = from; night < to; night++) {
        g_autofree uint8_t *bytes = suite_random_bytes(VERSION_SIZE, night);
        rig_backup(rig, "a", bytes, VERSION_SIZE);
    }
}

/* Takes over `arguments`. */
static unsigned reads_of_report(struct rig *rig, struct faulty *faulty, json_t *arguments)
{
    unsigned reads = 0;
    json_object_set_new(arguments, "missions", json_integer(100));
    json_object_set_new(arguments, "threads", json_integer(1));
    faulty_set_hook(faulty, count_reads, &reads);
    ASSERT_OK(rig_call(rig, "reliability", arguments));
    faulty_set_hook(faulty, NULL, NULL);
    return reads;
}

START_TEST(a_sampled_report_reads_no_more_of_a_larger_pool)
{
    AUTO(faulty) *faulty = faulty_new();
    AUTO(rig) *rig = rig_new((struct rig_options){.disks = 1, .pool = faulty_pool_options(faulty)});
    ASSERT_OK(rig_open(rig, true));
    back_up(rig, 0, FEW_VERSIONS);
    unsigned small = reads_of_report(rig, faulty, json_pack("{si}", "sample", POINTS));
    back_up(rig, FEW_VERSIONS, 4 * FEW_VERSIONS);
    unsigned large = reads_of_report(rig, faulty, json_pack("{si}", "sample", POINTS));
    unsigned exact = reads_of_report(rig, faulty, json_pack("{sb}", "exact", true));

    ck_assert_uint_gt(small, POINTS);
    ck_assert_uint_lt(large, small * 3 / 2);
    ck_assert_uint_gt(exact, 4 * large);
}
END_TEST

SUITE("report_reads", a_sampled_report_reads_no_more_of_a_larger_pool)
