/* Worked examples in the manner of Fu et al.: containers of four chunks, and a backup written as
 * the container of each of its chunks, with '.' for a new one. */
#include "backupd/rewrite/rewriter.h"
#include "tests/support/suite.h"

enum {
    CHUNK = CONTAINER_SIZE_MAX / 4,
    ALL = 1000000,
};

struct past {
    struct history history;
    GArray *records;
};

static struct rewrite_settings settings_of(uint64_t policy)
{
    struct rewrite_settings settings = catalog_default_stream_settings().rewrite;
    settings.policy = policy;
    settings.utilization = 50;
    settings.har_limit = settings.cbr_limit = ALL;
    return settings;
}

static void add_use(struct past *past, container_id id, uint32_t used, uint32_t size)
{
    struct container_use use = {id, used};
    struct container_record record = {.id = id, .size = size, .raw_size = size, .chunk_count = 4};
    g_array_append_val(past->history.uses, use);
    g_array_append_val(past->records, record);
    past->history.bytes += used;
}

/* The last backup used this many chunks of the full containers A, B, C and so on. */
static struct past past_of(const char *used)
{
    struct past past = {{.uses = g_array_new(false, false, sizeof(struct container_use))},
                        g_array_new(false, false, sizeof(struct container_record))};
    for (size_t i = 0; used[i]; i++)
        add_use(&past, 'A' + i, (uint32_t)(used[i] - '0') * CHUNK, 4 * CHUNK);
    return past;
}

static struct rewriter *rewriter_after(struct past past, struct rewrite_settings settings)
{
    struct rewriter *rewriter = rewriter_new(&settings, &past.history, past.records);
    g_array_unref(past.history.uses);
    g_array_unref(past.records);
    return rewriter;
}

static struct rewrite_chunk chunk_of(char letter)
{
    return (struct rewrite_chunk){.address.container = letter == '.' ? 0 : (container_id)letter,
                                  .length = CHUNK,
                                  .container_bytes = 4 * CHUNK};
}

/* `expected` is the backup with the rewritten chunks in lower case. Frees the rewriter. */
static void assert_rewrites(struct rewriter *rewriter, const char *expected)
{
    g_autofree char *backup = g_ascii_strup(expected, -1), *outcome = g_strdup(backup);
    size_t entered = 0, window = MAX(rewriter_lookahead(rewriter) / CHUNK, 1);
    for (size_t left = 0; backup[left]; left++) {
        for (; backup[entered] && entered < left + window; entered++) {
            struct rewrite_chunk chunk = chunk_of(backup[entered]);
            rewriter_enter(rewriter, &chunk);
        }
        struct rewrite_chunk chunk = chunk_of(backup[left]);
        if (rewriter_leave(rewriter, &chunk, false))
            outcome[left] = g_ascii_tolower(outcome[left]);
    }
    rewriter_free(rewriter);
    ck_assert_str_eq(outcome, expected);
}

static struct rewriter *windowed(uint64_t policy, uint64_t chunks, uint64_t cap, struct past past)
{
    struct rewrite_settings settings = settings_of(policy);
    settings.window = chunks * CHUNK;
    settings.cap = cap;
    return rewriter_after(past, settings);
}

START_TEST(none_rewrites_nothing)
{
    assert_rewrites(rewriter_after(past_of("4141"), settings_of(REWRITE_NONE)), "AAAAB.CCCCD");
}
END_TEST

START_TEST(har_rewrites_the_containers_that_the_last_backup_used_below_the_threshold)
{
    struct rewrite_settings settings = settings_of(REWRITE_HAR);
    assert_rewrites(rewriter_after(past_of("4123"), settings), "AAAAb.CCDDD");
    settings.utilization = 75;
    assert_rewrites(rewriter_after(past_of("4123"), settings), "AAAAb.ccDDD");
    settings.utilization = 0;
    assert_rewrites(rewriter_after(past_of("4123"), settings), "AAAAB.CCDDD");
}
END_TEST

START_TEST(har_leaves_a_container_that_turns_sparse_tonight_to_the_next_backup)
{
    assert_rewrites(rewriter_after(past_of("44"), settings_of(REWRITE_HAR)), "AAAAB...");
}
END_TEST

START_TEST(har_spends_its_limit_on_the_sparsest_containers)
{
    struct rewrite_settings settings = settings_of(REWRITE_HAR);
    settings.utilization = 100;
    settings.har_limit = 300000;
    assert_rewrites(rewriter_after(past_of("3214"), settings), "AAAbbcDDDD");
}
END_TEST

START_TEST(har_keeps_its_limit_when_a_sparse_container_is_used_more_than_before)
{
    struct rewrite_settings settings = settings_of(REWRITE_HAR);
    settings.har_limit = 200000;
    assert_rewrites(rewriter_after(past_of("14"), settings), "aAAABBBB");
}
END_TEST

START_TEST(a_chunk_is_rewritten_once_in_a_backup)
{
    AUTO(rewriter) *rewriter = rewriter_after(past_of("14"), settings_of(REWRITE_HAR));
    struct rewrite_chunk chunk = chunk_of('A');
    rewriter_enter(rewriter, &chunk);
    rewriter_enter(rewriter, &chunk);
    ck_assert(rewriter_leave(rewriter, &chunk, false));
    ck_assert(!rewriter_leave(rewriter, &chunk, true));
}
END_TEST

/* Of one fully used container of `large` bytes and `small` ones of 50 kB. */
static unsigned count_merged(uint32_t large, unsigned small, uint64_t quiet_backups)
{
    struct past past = past_of("");
    past.history.quiet_backups = quiet_backups;
    add_use(&past, 1, large, large);
    for (unsigned i = 0; i < small; i++)
        add_use(&past, 2 + i, 50000, 50000);
    AUTO(rewriter) *rewriter = rewriter_after(past, settings_of(REWRITE_HAR));
    unsigned merged = 0;
    for (container_id id = 1; id <= small + 1; id++)
        merged += rewriter_is_sparse(rewriter, id);
    return merged;
}

START_TEST(har_merges_fully_used_small_containers_only_when_there_are_many)
{
    ck_assert_uint_eq(count_merged(50000, 0, 0), 0);
    ck_assert_uint_eq(count_merged(50000, 6, 0), 0);
    ck_assert_uint_eq(count_merged(50000, 7, 0), 8);
    ck_assert_uint_eq(count_merged(50000, 7, 1), 0);
}
END_TEST

START_TEST(har_does_not_merge_again_what_outweighs_the_rest)
{
    ck_assert_uint_eq(count_merged(1000000, 10, 0), 10);
    ck_assert_uint_eq(count_merged(1000000, 21, 0), 22);
}
END_TEST

/* The last backup brought two new chunks, and left A, B and C at three quarters. */
static struct rewriter *topping_up(uint64_t utilization, uint64_t new_chunks)
{
    struct past past = past_of("3334444444");
    past.history.new_bytes = new_chunks * CHUNK;
    struct rewrite_settings settings = settings_of(REWRITE_HAR);
    settings.utilization = utilization;
    return rewriter_after(past, settings);
}

#define UNCHANGED "DDDDEEEEFFFFGGGGHHHHIIIIJJJJ"

START_TEST(har_tops_up_its_last_container_from_those_that_are_nearly_sparse)
{
    assert_rewrites(topping_up(70, 2), "." UNCHANGED "BBBCCC."
                                       "aAA");
    assert_rewrites(topping_up(70, 2), "." UNCHANGED "BBBCCC"
                                       "aaA");
    assert_rewrites(topping_up(50, 2), "." UNCHANGED "BBBCCC"
                                       "AAA");
}
END_TEST

START_TEST(har_tops_nothing_up_unless_both_nights_bring_new_content)
{
    assert_rewrites(topping_up(70, 2), UNCHANGED "BBBCCCAAA");
    assert_rewrites(topping_up(70, 0), "." UNCHANGED "BBBCCCAAA");
}
END_TEST

START_TEST(cbr_rewrites_a_chunk_whose_container_the_window_hardly_wants)
{
    assert_rewrites(windowed(REWRITE_CBR, 4, 0, past_of("")), "AAAAbCC.d...");
}
END_TEST

START_TEST(cbr_takes_an_out_of_order_container_for_sparse)
{
    assert_rewrites(windowed(REWRITE_CBR, 4, 0, past_of("")), "aBBBBaCCCCaDDDDa");
    assert_rewrites(windowed(REWRITE_CBR, 16, 0, past_of("")), "ABBBBACCCCADDDDA");
}
END_TEST

START_TEST(cbr_keeps_its_limit)
{
    struct rewrite_settings settings = settings_of(REWRITE_CBR);
    settings.window = 8 * CHUNK;
    settings.cbr_limit = 250000;
    assert_rewrites(rewriter_after(past_of(""), settings), "abCDEFGH");
}
END_TEST

START_TEST(cbr_spends_its_limit_on_the_worst_chunks_seen)
{
    struct rewrite_settings settings = settings_of(REWRITE_CBR);
    settings.window = 64 * CHUNK;
    settings.cbr_limit = 500000;
    /* After many chunks of utility 0.99 that the limit had no room for, 0.75 is not enough. */
    AUTO(rewriter) *rewriter = rewriter_after(past_of(""), settings);
    struct rewrite_chunk worst = {.length = CHUNK / 25, .container_bytes = 4 * CHUNK};
    for (container_id id = 100; id < 200; id++) {
        worst.address.container = id;
        rewriter_enter(rewriter, &worst);
        rewriter_leave(rewriter, &worst, false);
    }
    struct rewrite_chunk fresh = chunk_of('.'), mild = chunk_of('A');
    for (int i = 0; i < 2; i++) {
        rewriter_enter(rewriter, &fresh);
        rewriter_leave(rewriter, &fresh, false);
    }
    rewriter_enter(rewriter, &mild);
    ck_assert(!rewriter_leave(rewriter, &mild, false));
}
END_TEST

START_TEST(cbr_does_not_blame_a_container_for_holding_more_than_a_window)
{
    AUTO(rewriter) *rewriter = windowed(REWRITE_CBR, 1, 0, past_of(""));
    struct rewrite_chunk chunk = chunk_of('A');
    chunk.container_bytes = 40 * CHUNK;
    rewriter_enter(rewriter, &chunk);
    ck_assert(!rewriter_leave(rewriter, &chunk, false));
}
END_TEST

START_TEST(cap_keeps_the_most_used_containers_of_each_segment)
{
    assert_rewrites(windowed(REWRITE_CAP, 8, 2, past_of("")), "AAAbCC.d"
                                                              "BBBaDDc.");
    assert_rewrites(windowed(REWRITE_CAP, 8, 4, past_of("")), "AAABCC.D"
                                                              "BBBADDC.");
}
END_TEST

START_TEST(the_hybrids_judge_only_what_har_leaves)
{
    /* A is the segment's most used container, but HAR has it, so it takes no place under the cap.
     */
    assert_rewrites(windowed(REWRITE_HAR | REWRITE_CAP, 8, 1, past_of("144")), "aaaBBc..");
    assert_rewrites(windowed(REWRITE_HAR | REWRITE_CBR, 8, 0, past_of("144")), "aaaBBc..");
}
END_TEST

START_TEST(cbr_and_cap_rest_on_unchanged_data_until_new_content_comes)
{
    for (uint64_t policy = REWRITE_CBR; policy <= REWRITE_CAP; policy *= 2) {
        struct past past = past_of("");
        past.history.quiet_backups = 1;
        assert_rewrites(windowed(policy, 4, 1, past), "AAABCCCDEEEE.fGGG");
    }
}
END_TEST

START_TEST(cbr_and_cap_leave_tar_headers_alone)
{
    AUTO(rewriter) *rewriter = windowed(REWRITE_CBR, 4, 0, past_of(""));
    struct rewrite_chunk chunk = chunk_of('A');
    chunk.lane = LANE_HEADERS;
    rewriter_enter(rewriter, &chunk);
    ck_assert(!rewriter_leave(rewriter, &chunk, false));
}
END_TEST

SUITE("rewrite", none_rewrites_nothing,
      har_rewrites_the_containers_that_the_last_backup_used_below_the_threshold,
      har_leaves_a_container_that_turns_sparse_tonight_to_the_next_backup,
      har_spends_its_limit_on_the_sparsest_containers,
      har_keeps_its_limit_when_a_sparse_container_is_used_more_than_before,
      a_chunk_is_rewritten_once_in_a_backup,
      har_merges_fully_used_small_containers_only_when_there_are_many,
      har_does_not_merge_again_what_outweighs_the_rest,
      har_tops_up_its_last_container_from_those_that_are_nearly_sparse,
      har_tops_nothing_up_unless_both_nights_bring_new_content,
      cbr_rewrites_a_chunk_whose_container_the_window_hardly_wants,
      cbr_takes_an_out_of_order_container_for_sparse, cbr_keeps_its_limit,
      cbr_spends_its_limit_on_the_worst_chunks_seen,
      cbr_does_not_blame_a_container_for_holding_more_than_a_window,
      cap_keeps_the_most_used_containers_of_each_segment, the_hybrids_judge_only_what_har_leaves,
      cbr_and_cap_rest_on_unchanged_data_until_new_content_comes,
      cbr_and_cap_leave_tar_headers_alone)
