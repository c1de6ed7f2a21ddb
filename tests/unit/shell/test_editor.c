/* Editing, history and completion, judged by what a terminal would show. */
#include <memkit/base/bits.h>
#include <stdio.h>

#include "drive.h"
#include "random.h"
#include "shell/editor.h"

#define UP "\033[A"
#define DOWN "\033[B"
#define RIGHT "\033[C"
#define LEFT "\033[D"

/* Keys, and the one line that must be left of them. */
static const char *const edits[][2] = {
    {"say ax\bb", "say ab"},
    {"say ax\177b", "say ab"},
    {"\b\b" LEFT RIGHT "say a", "say a"},
    {"say ac" LEFT "b", "say abc"},
    {"say ac\033ODb\033OCd", "say abcd"},
    {"ay a\033[Hs\033[Fb", "say ab"},
    {"ay a\033[1~s\033[4~b", "say ab"},
    {"ay a\001s\005b", "say ab"},
    {"say axb" LEFT LEFT "\033[3~", "say ab"},
    {"say axb" LEFT LEFT "\004", "say ab"},
    {"say a wrong  \027b", "say a b"},
    {"wrong say a" LEFT LEFT LEFT LEFT LEFT "\025", "say a"},
    {"say axyz" LEFT LEFT LEFT "\013", "say a"},
    {"say a\033[15~\033[1;5P\033[99999999999~\007\033b", "say ab"},
    {"say a\033[1;", "say a"},
    {"say \xC3\xA9\xC3\xA8" LEFT "\bx", "say x\xC3\xA8"},
    {"say\014 a", "say a"},
    {"wh\t1", "where 1"},
    {"PI\tb\t", "pick banana"},
    {"say a; pick apr\t", "say a; pick apricot"},
    {"pick a\tple", "pick apple"},
    {"pi apple\001" RIGHT RIGHT "\t", "pick  apple"},
    {"help ex\t", "help exit"},
    {"say a\t", "say a"},
    {"say # he\t", "say # he"},
    {"ru\tmy\t", "run \"my notes\""},
    {"run \"my n\t", "run \"my notes\""},
};

TEST_EACH(keys_leave_the_line_that_was_meant, MK_COUNT_OF(edits))
{
    static const shell_file notes = TEXT_FILE("my notes", "");
    char text[200];
    char plainly_typed[400];
    snprintf(text, sizeof text, "%s\r", edits[row][1]);
    ck_assert(type_with_files(text, &notes, 1));
    snprintf(plainly_typed, sizeof plainly_typed, "%s", fake_console_text());
    snprintf(text, sizeof text, "%s\r", edits[row][0]);
    ck_assert(type_with_files(text, &notes, 1));
    ASSERT_SCREEN(plainly_typed);
}

TEST(tab_lists_the_names_that_it_cannot_choose_between)
{
    ck_assert(type("pick ap\tp\t\r"));
    ASSERT_SCREEN("kshell> pick ap\napple  apricot\nkshell> pick apple\napple\nkshell>\n");
    ck_assert_uint_eq(fake_console_prompt_marks(), 2);
}

TEST(control_c_drops_the_line_and_is_no_failure)
{
    ck_assert(type("wrong" LEFT "\003say a\r"));
    ASSERT_SCREEN("kshell> wrong^C\nkshell> say a\n[a]\nkshell>\n");
}

TEST(every_line_ending_is_one_enter)
{
    ck_assert(type("say a\rsay b\nsay c\r\n\r\n\nsay d\n"));
    ASSERT_SCREEN("kshell> say a\n[a]\nkshell> say b\n[b]\nkshell> say c\n[c]\nkshell>\nkshell>\n"
                  "kshell> say d\n[d]\nkshell>\n");
    ck_assert_uint_eq(fake_console_prompt_marks(), 7);
}

TEST(history_skips_blanks_and_repeats)
{
    ck_assert(type("say long\rsay b\rsay b\r  \r" UP UP "!\r"));
    ASSERT_SHOWN("\nkshell> say long!\n[long!]\n");
}

TEST(history_keeps_the_line_being_typed)
{
    ck_assert(type("say old\rsay n" UP UP DOWN DOWN "ew\r"));
    ASSERT_SHOWN("\nkshell> say new\n[new]\n");
}

TEST(history_keeps_the_latest_lines)
{
    char keys[2000];
    int used = 0;
    for (int number = 0; number <= EDITOR_HISTORY_LINES; number++) {
        used += snprintf(keys + used, sizeof keys - (size_t)used, "say %d\r", number);
    }
    for (int step = 0; step < EDITOR_HISTORY_LINES + 5; step++) {
        used += snprintf(keys + used, sizeof keys - (size_t)used, UP);
    }
    snprintf(keys + used, sizeof keys - (size_t)used, "!\r");
    ck_assert(type(keys));
    ASSERT_SHOWN("[1!]");
}

TEST_EACH(a_line_that_has_wrapped_can_still_be_edited, 4)
{
    int digits = FAKE_CONSOLE_COLUMNS - (int)strlen("kshell> say ") - 2 + row;
    char text[200];
    snprintf(text, sizeof text, "say %0*d\bx\r", digits, 7);
    ck_assert(type(text));
    snprintf(text, sizeof text, "kshell> say %0*dx\n[%0*dx]\n", digits - 1, 0, digits - 1, 0);
    ASSERT_SHOWN(text);
}

/* Lines grow well past one row. The fake console checks that no backspace crosses a wrap. */
TEST_EACH(random_edits_agree_with_a_plain_model, 20)
{
    test_random random = random_start();
    char keys[800] = "";
    char model[800] = "";
    size_t length = 0;
    size_t cursor = 0;
    for (size_t step = 0; step < 600; step++) {
        size_t choice = random_below(&random, 100);
        if (choice < 50 + (size_t)row * 2) {
            memmove(model + cursor + 1, model + cursor, ++length - cursor);
            keys[step] = model[cursor++] = (char)('a' + step % 26);
        } else if (choice % 4 == 0 && cursor > 0) {
            memmove(model + cursor - 1, model + cursor, length-- - cursor + 1);
            keys[step] = '\b';
            cursor--;
        } else if (choice % 4 == 1) {
            keys[step] = CONSOLE_CONTROL('F');
            cursor += cursor < length;
        } else if (choice > 97) {
            keys[step] = choice == 98 ? CONSOLE_CONTROL('A') : CONSOLE_CONTROL('E');
            cursor = choice == 98 ? 0 : length;
        } else {
            keys[step] = CONSOLE_CONTROL('B');
            cursor -= cursor > 0;
        }
    }
    char text[1700];
    snprintf(text, sizeof text, "%s\001say \r", keys);
    ck_assert(type(text));
    snprintf(text, sizeof text, "kshell> say %s\n[%s]\n", model, model);
    ASSERT_SHOWN(text);
}
