/* Options, as POSIX reads them: up to the first operand. */
#include "../internal.h"

#include <getopt.h>

PUBLIC char *optarg;
PUBLIC int optind = 1, opterr = 1, optopt;

struct command {
  int count;
  char *const *words;
  bool is_quiet;
};

static int refuse_option(struct command *it, bool lacks_value, const char *name, int length) {
  const char *problem = lacks_value ? "option requires an argument" : "invalid option";
  if (opterr && !it->is_quiet)
    fprintf(stderr, "%s: %s -- '%.*s'\n", it->words[0], problem, length, name);
  return lacks_value && it->is_quiet ? ':' : '?';
}

/* Takes the next word as the value, unless the option has one or can do without. */
static bool find_value(struct command *it, bool needs_one) {
  if (optarg || !needs_one) return true;
  return optind < it->count && (optarg = it->words[optind++]);
}

static int read_long_option(struct command *it, char *name, const struct option *options,
                            int *index) {
  size_t length = strcspn(name, "="), matches = 0;
  const struct option *found = NULL;
  for (const struct option *each = options; each->name; each++) {
    if (strncmp(each->name, name, length)) continue;
    found = each, matches = each->name[length] ? matches + 1 : 1;
    if (!each->name[length]) break;
  }
  optarg = name[length] ? name + length + 1 : NULL;
  optopt = matches == 1 ? found->val : 0;
  if (matches != 1 || (optarg && !found->has_arg)) return refuse_option(it, false, name, INT_MAX);
  if (!find_value(it, found->has_arg == required_argument))
    return refuse_option(it, true, name, length);
  if (index) *index = found - options;
  return found->flag ? (*found->flag = found->val, 0) : found->val;
}

PUBLIC int getopt_long(int count, char *const *words, const char *letters,
                       const struct option *options, int *index) {
  /* How far into words[optind] the letters have been read. */
  static size_t done;
  if (!optind) optind = 1, done = 0;
  letters += *letters == '+';
  struct command it = {count, words, *letters == ':'};
  char *word = optind < count ? words[optind] : NULL;
  optarg = NULL;
  if (!word || word[0] != '-' || !word[1]) return done = 0, -1;
  if (!strcmp(word, "--")) return optind++, -1;
  if (options && word[1] == '-') return optind++, read_long_option(&it, word + 2, options, index);

  if (done + 1 >= strlen(word)) done = 0;
  char *letter = word + ++done;
  const char *known = *letter == ':' ? NULL : strchr(letters, *letter);
  bool takes_value = known && known[1] == ':';
  if (takes_value || !letter[1]) optind++, done = 0;
  if (takes_value && letter[1]) optarg = letter + 1;
  optopt = (unsigned char)*letter;
  if (known && find_value(&it, takes_value && known[2] != ':')) return optopt;
  return refuse_option(&it, known, letter, 1);
}

PUBLIC int getopt(int count, char *const *words, const char *letters) {
  return getopt_long(count, words, letters, NULL, NULL);
}
