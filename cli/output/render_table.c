#include "cli/output/render.h"

#include <limits.h>
#include <string.h>

enum {
    COLUMNS_MAX = 16,
    GAP = 2,
    INDENT = 4, /* of a last cell on a line of its own */
};

struct cell {
    const char *text;
    int size, width; /* in bytes and in characters */
    size_t column;
    bool ends_row;
};

struct column {
    int width, heading_width;
    bool right;
};

struct table {
    GArray *cells;
    struct column columns[COLUMNS_MAX];
    size_t headings;
    int limit;
};

static void split_cells(struct table *table, const char *rows)
{
    bool first_row = true;
    for (size_t at = 0; *rows;) {
        struct column *column = &table->columns[at];
        if (first_row && *rows == '>') {
            column->right = true;
            rows++;
        }
        int size = (int)strcspn(rows, at + 1 < COLUMNS_MAX ? "\t\n" : "\n");
        struct cell cell = {rows, size, (int)g_utf8_strlen(rows, size), at, rows[size] != '\t'};
        g_array_append_val(table->cells, cell);
        column->width = MAX(column->width, cell.width);
        if (first_row) {
            column->heading_width = cell.width;
            table->headings++;
        }
        rows += size + (rows[size] != '\0');
        at = cell.ends_row ? 0 : at + 1;
        first_row = first_row && !cell.ends_row;
    }
}

/* Makes room for the other columns that have headings. Of the last, the heading is enough,
 * and no more than half the line: in a table without headings, it is a value of any length. */
static void narrow_first_column(struct table *table)
{
    int room = table->limit;
    for (size_t i = 1; i < table->headings; i++) {
        const struct column *column = &table->columns[i];
        bool may_move = i + 1 == table->headings && !column->right;
        room -= GAP + (may_move ? MIN(column->heading_width, table->limit / 2) : column->width);
    }
    struct column *first = &table->columns[0];
    if (first->width <= room)
        return;
    first->width = first->heading_width;
    for (size_t i = 0; i < table->cells->len; i++) {
        const struct cell *cell = &g_array_index(table->cells, struct cell, i);
        if (cell->column == 0 && cell->width <= room)
            first->width = MAX(first->width, cell->width);
    }
}

static void end_line(GString *out)
{
    while (out->len > 0 && out->str[out->len - 1] == ' ')
        g_string_truncate(out, out->len - 1);
    g_string_append_c(out, '\n');
}

/* `start` is where the cell's column begins. */
static void write_cell(GString *out, const struct table *table, const struct cell *cell, int start)
{
    const struct column *column = &table->columns[cell->column];
    if (cell->ends_row && !column->right && start > 0 && cell->width > 0 &&
        cell->width > table->limit - start) {
        g_autofree char *text = g_strndup(cell->text, (size_t)cell->size);
        end_line(out);
        g_string_append_printf(out, "%*s", INDENT, "");
        render_wrap(out, text, INDENT);
        return;
    }
    int padding = column->width - cell->width;
    int before = column->right ? MAX(padding, 0) : 0;
    g_string_append_printf(out, "%*s%.*s", before, "", cell->size, cell->text);
    if (cell->ends_row)
        end_line(out);
    else if (padding < 0)
        g_string_append_printf(out, "\n%*s", column->width + GAP, "");
    else
        g_string_append_printf(out, "%*s", padding - before + GAP, "");
}

static void write_table(GString *out, const char *rows, int limit)
{
    g_autoptr(GArray) cells = g_array_new(FALSE, FALSE, sizeof(struct cell));
    struct table table = {.cells = cells, .limit = limit};
    split_cells(&table, rows);
    narrow_first_column(&table);
    int start = 0;
    for (size_t i = 0; i < cells->len; i++) {
        const struct cell *cell = &g_array_index(cells, struct cell, i);
        write_cell(out, &table, cell, start);
        start = cell->ends_row ? 0 : start + table.columns[cell->column].width + GAP;
    }
}

void render_table(GString *out, const char *rows)
{
    write_table(out, rows, RENDER_WIDTH);
}

void render_wide_table(GString *out, const char *rows)
{
    write_table(out, rows, INT_MAX);
}
