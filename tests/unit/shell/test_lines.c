/* Lines, words, names and scripts. */
#include <memkit/base/bits.h>
#include <stdio.h>

#include "drive.h"
#include "shell/session.h"

TEST(each_command_of_a_script_is_echoed_after_the_prompt)
{
    ck_assert(run("  say a  b ;; say\tc # say d; say e\n\n# only this\nsay f#g"));
    ASSERT_SCREEN("kshell> say a  b\n[a][b]\nkshell> say c\n[c]\nkshell> say f\n[f]\n");
}

TEST(quotes_keep_spaces_semicolons_and_hashes)
{
    ck_assert(run("say \"a; b # c\" \"\" d\" \"e"));
    ASSERT_SHOWN("\n[a; b # c][][d e]\n");
}

TEST(commands_after_a_failed_one_still_run)
{
    ck_assert(!run("where; say a\nsay b"));
    ASSERT_SCREEN("kshell> where\nerror: usage: where ADDR (see: help where)\n"
                  "kshell> say a\n[a]\nkshell> say b\n[b]\n");
}

TEST(commands_names_and_options_match_in_any_case)
{
    ck_assert(run("PICK Banana; Say a TO=me b total=1"));
    ASSERT_SHOWN("\nbanana\n");
    ASSERT_SHOWN("\nme: [a][b][total=1]\n");
}

static const char *line_of_words(size_t word_count)
{
    static char line[256];
    int used = snprintf(line, sizeof line, "say first; say");
    for (size_t word = 1; word < word_count; word++) {
        used += snprintf(line + used, sizeof line - (size_t)used, " w");
    }
    snprintf(line + used, sizeof line - (size_t)used, "\nsay next\n");
    return line;
}

TEST_EACH(one_word_over_the_limit_runs_nothing_and_the_next_line_works, 2)
{
    bool (*enter)(const char *) = row ? type : run;
    ck_assert(enter(line_of_words(SHELL_WORD_LIMIT)));
    ASSERT_SHOWN("[first]");
    ck_assert(!enter(line_of_words(SHELL_WORD_LIMIT + 1)));
    ASSERT_SHOWN("too many words");
    ASSERT_NOT_SHOWN("[first]");
    ASSERT_NOT_SHOWN("[w]");
    ASSERT_SHOWN("[next]");
}

TEST_EACH(one_character_over_the_limit_runs_nothing_and_the_next_line_works, 2)
{
    bool (*enter)(const char *) = row ? type : run;
    char line[SHELL_LINE_LIMIT + 20];
    snprintf(line, sizeof line, "say %0*d\nsay next\n", SHELL_LINE_LIMIT - 4, 7);
    ck_assert(enter(line));
    ASSERT_SHOWN("07]");
    snprintf(line, sizeof line, "say %0*d\nsay next\n", SHELL_LINE_LIMIT - 3, 7);
    ck_assert(!enter(line));
    ASSERT_SHOWN("line too long");
    ASSERT_NOT_SHOWN("[0");
    ASSERT_SHOWN("[next]");
}

TEST(a_malformed_script_line_is_named_by_its_number)
{
    ck_assert(!run("\nsay \"a\nsay b\x01\nsay c"));
    ASSERT_SCREEN("error: script, line 2: a quote is not closed\n"
                  "error: script, line 3: the line holds a control character\n"
                  "kshell> say c\n[c]\n");
}

TEST(a_binary_file_gives_one_error)
{
    static const char binary[] = "ELF file\0\0\0\0\0\0\0\0\nsay a\n";
    ck_assert(!run_bytes(binary, sizeof binary - 1));
    ASSERT_SCREEN("error: script, line 1: this is not a text file\n");
}

static const shell_file saved_scripts[] = {
    TEXT_FILE("crlf", "say a\r\n\r\nsay b\r\n"),
    TEXT_FILE("cr", "say a\rsay b"),
    TEXT_FILE("mark", "\xEF\xBB\xBFsay a\nsay b\n"),
    TEXT_FILE("utf-16", "\xFF\xFEs\0a\0y\0 \0a\0\r\0\n\0s\0a\0y\0 \0b\0"),
};

TEST_EACH(a_script_runs_the_same_however_it_was_saved, MK_COUNT_OF(saved_scripts))
{
    ck_assert(run_bytes(saved_scripts[row].data, saved_scripts[row].size_bytes));
    ASSERT_SCREEN("kshell> say a\n[a]\nkshell> say b\n[b]\n");
}

static const char *const mistakes[][2] = {
    {"hlep", "error: no command 'hlep' (did you mean 'help'? try: help)\n"},
    {"wheer 1", "(did you mean 'where'?"},
    {"pau", "(did you mean 'pause'?"},
    {"frobnicate", "error: no command 'frobnicate' (try: help)\n"},
    {"pick aple", "error: no fruit 'aple' (did you mean 'apple'? try: apple, apricot, banana)\n"},
    {"pick x", "error: no fruit 'x' (try: apple, apricot, banana)\n"},
    {"run a", "error: no file 'a' (there are none)\n"},
    {"help pik", "(did you mean 'pick'?"},
    {"exit now", "error: exit takes no arguments\n"},
    {"take 1 12x", "error: size '12x' is not a number\n"},
    {"take 1 -1", "error: size '-1' is not a number\n"},
    {"take 1 99999999999999999999", "is too large\n"},
};

TEST_EACH(a_mistake_is_named, MK_COUNT_OF(mistakes))
{
    ck_assert(!run(mistakes[row][0]));
    ASSERT_SHOWN(mistakes[row][1]);
}

TEST(help_is_made_from_the_table)
{
    ck_assert(run("help"));
    ASSERT_SHOWN("Fake\n  say WORD...                     a fake\n");
    ASSERT_SHOWN("\nShell\n  help [COMMAND] ");
    ck_assert(run("help RUN"));
    ASSERT_SHOWN("\nrun FILE\n  run the commands in a file\n\nAll of them");
    ASSERT_SHOWN("\n\nExample: run tour\n");
}

static const shell_file files[] = {
    TEXT_FILE("self", "run self; run self\nsay done"),
    TEXT_FILE("ping", "run pong"),
    TEXT_FILE("pong", "run ping"),
    TEXT_FILE("Case", "say upper"),
    TEXT_FILE("case", "say lower"),
    TEXT_FILE("quits", "say a; exit; say b\nsay c"),
    TEXT_FILE("spins", "spin; say a\nsay b"),
    TEXT_FILE("waits", "## Hello; \"you\n##\n### not this\npause\nsay on"),
    TEXT_FILE("ninth", ""),
};

static bool type_here(const char *keys)
{
    return type_with_files(keys, files, MK_COUNT_OF(files));
}

TEST(a_script_cannot_run_itself)
{
    ck_assert(!type_here("run self\rrun ping\r"));
    ASSERT_SHOWN("error: self is running already: a script cannot run itself\nkshell> say done\n");
    ASSERT_SHOWN("kshell> run ping\nerror: ping is running already");
}

TEST(scripts_nest_up_to_the_limit)
{
    static char texts[SHELL_SCRIPT_DEPTH_LIMIT + 1][2][16];
    shell_file chain[SHELL_SCRIPT_DEPTH_LIMIT + 1];
    for (int link = 0; link <= SHELL_SCRIPT_DEPTH_LIMIT; link++) {
        snprintf(texts[link][0], sizeof texts[0][0], "s%d", link);
        snprintf(texts[link][1], sizeof texts[0][1], link ? "run s%d" : "say deep", link - 1);
        chain[link] = (shell_file){texts[link][0], texts[link][1], strlen(texts[link][1])};
    }
    ck_assert(type_with_files("run s7\r", chain, MK_COUNT_OF(chain)));
    ASSERT_SHOWN("[deep]");
    ck_assert(!type_with_files("run s8\r", chain, MK_COUNT_OF(chain)));
    ASSERT_SHOWN("error: cannot run s0: scripts nest at most 8 deep\n");
}

TEST(a_file_of_the_exact_name_wins)
{
    ck_assert(type_here("run case\r"));
    ASSERT_SHOWN("[lower]");
    ck_assert(type_here("run CASE\r"));
    ASSERT_SHOWN("[upper]");
}

TEST(ls_lists_every_file_and_an_error_lists_a_few)
{
    ck_assert(!type_here("ls\rrun zzz\r"));
    ASSERT_SHOWN("\n         8  ping\n");
    ASSERT_SHOWN("\n         0  ninth\n");
    ASSERT_SHOWN(", spins, waits, ...)\n");
}

TEST(exit_ends_every_script_and_the_session)
{
    ck_assert(type_here("run quits; say d\rsay e\r"));
    ASSERT_SCREEN("kshell> run quits; say d\nkshell> say a\n[a]\nkshell> exit\n");
}

TEST(control_c_stops_the_command_and_the_rest_of_its_line)
{
    ck_assert(!type("spin; say a\r\x03say b\r"));
    ASSERT_SCREEN(
        "kshell> spin; say a\nspinning\nerror: interrupted\nkshell> say b\n[b]\nkshell>\n");
}

TEST(control_c_stops_a_script)
{
    ck_assert(!type_here("run spins\r\x03say c\r"));
    ASSERT_SCREEN("kshell> run spins\nerror: interrupted\nkshell> say c\n[c]\nkshell>\n");
}

TEST(a_script_prints_its_narration_and_pauses_for_a_key)
{
    ck_assert(type_here("run waits\r "));
    ASSERT_SCREEN("kshell> run waits\nHello; \"you\n\nkshell> pause\n"
                  "(press a key to go on, or Ctrl-C to stop)\nkshell> say on\n[on]\nkshell>\n");
    ck_assert(!type_here("run waits\r\x04"));
    ASSERT_NOT_SHOWN("[on]");
}

TEST(pause_does_not_wait_where_nobody_types)
{
    ck_assert(run("pause"));
    ASSERT_SCREEN("kshell> pause\n");
    fake_console_start("pause\n", 6, false);
    ck_assert(shell_main(&(shell_config){.commands = fake_commands}));
    ASSERT_SCREEN("kshell> pause\nkshell>\n");
}

TEST(catch_succeeds_only_where_its_command_fails)
{
    ck_assert(run("catch pick x"));
    ASSERT_SHOWN("\ncaught: no fruit 'x'");
    ck_assert(!run("catch pick apple"));
    ASSERT_SHOWN("\nerror: pick was expected to fail, and did not\n");
    ck_assert(!run("catch pik x"));
    ck_assert(!run("catch catch pick x"));
    ck_assert(!type("catch spin\r\x03"));
    ck_assert(!run("catch pick x; pick x"));
}

TEST(narration_cannot_move_the_cursor)
{
    ck_assert(run("## a\b\b\033b\tc"));
    ASSERT_SCREEN("a???b c\n");
}
