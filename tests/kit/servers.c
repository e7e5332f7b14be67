/* The stubs of the three servers' routines. */
#include <servers/bootstrap.h>

#include "check.h"

CASE(a_name_is_checked_in_looked_up_and_checked_out) {
  mach_port_t port = new_port(), signature = new_port(), found;
  netname_name_t version = "";
  OK(netname_check_in(name_server_port, "clock", signature, port));
  OK(netname_look_up(name_server_port, "", "clock", &found));
  EQUAL(found, port);
  EQUAL(netname_check_out(name_server_port, "clock", port), NETNAME_NOT_YOURS);
  OK(netname_check_out(name_server_port, "clock", signature));
  EQUAL(netname_look_up(name_server_port, "", "clock", &found), NETNAME_NOT_CHECKED_IN);
  OK(netname_version(name_server_port, version));
  CHECK(*version);
}

CASE(the_longest_name_and_value_pass_and_longer_ones_are_refused) {
  static char name[env_name_size + 2], value[env_val_size + 2], found[env_val_size + 1];
  memset(name, 'n', env_name_size), memset(value, 'v', env_val_size);
  OK(env_set_string(environment_port, name, value));
  found[env_val_size] = '!';
  OK(env_get_string(environment_port, name, found));
  CHECK(!memcmp(found, value, env_val_size) && found[env_val_size] == '!');
  value[env_val_size] = 'v';
  EQUAL(env_set_string(environment_port, name, value), MIG_ARRAY_TOO_LARGE);
  name[env_name_size] = 'n';
  EQUAL(env_del_string(environment_port, name), MIG_ARRAY_TOO_LARGE);
}

CASE(lists_of_strings_and_of_ports_go_in_and_come_out) {
  mach_port_t environment, port = new_port();
  OK(env_new_conn(environment_port, &environment));
  env_name_t keys[] = {"A", "B"};
  env_str_val_t values[] = {"first", "second"};
  OK(env_set_stlist(environment, keys, 2, values, 2));
  OK(env_set_ptlist(environment, (env_name_t[]){"P"}, 1, &port, 1));
  OK(env_del_string(environment, "A"));

  env_name_list names;
  env_str_list strings;
  port_array_t ports;
  int name_count, count;
  OK(env_list_strings(environment, &names, &name_count, &strings, &count));
  CHECK(name_count == 1 && count == 1 && !strcmp(names[0], "B") && !strcmp(strings[0], "second"));
  OK(env_list_ports(environment, &names, &name_count, &ports, &count));
  CHECK(name_count == 1 && count == 1 && !strcmp(names[0], "P") && ports[0] == port);
}

static void read_own_environment(void) {
  env_str_val_t value;
  OK(env_get_string(environment_port, "WHO", value));
  CHECK(!strcmp(value, "child"));
  EQUAL(env_set_string(environment_port, "WHO", "other"), ENV_READ_ONLY);
}

CASE(a_child_is_given_an_environment_of_its_own) {
  mach_port_t copy, read_only, port;
  OK(env_copy_conn(environment_port, &copy));
  OK(env_set_string(copy, "WHO", "child"));
  OK(env_restrict_conn(copy, &read_only));
  task_t child = child_of(SELF);
  OK(mach_ports_register(child, (mach_port_t[]){name_server_port, read_only, service_port}, 3));
  run_in(child, read_own_environment);
  EQUAL(env_get_port(environment_port, "WHO", &port), ENV_VAR_NOT_FOUND);
  OK(env_disconnect(copy));
}

CASE(the_service_server_has_given_its_ports_away) {
  mach_port_t granted;
  OK(service_waitfor(service_port, environment_port));
  EQUAL(service_checkin(service_port, environment_port, &granted), KERN_FAILURE);
  EQUAL(service_waitfor(service_port, new_port()), KERN_FAILURE);
}

static void ask_for_the_systems_ports(void) {
  mach_port_t port;
  CHECK(!bootstrap_look_up(bootstrap_port, "name-server", &port) && port == name_server_port);
  CHECK(!bootstrap_look_up(bootstrap_port, "environment", &port) && port == environment_port);
  CHECK(!bootstrap_look_up(bootstrap_port, "service", &port) && port == service_port);
  EQUAL(bootstrap_register(bootstrap_port, "environment", port), BOOTSTRAP_NAME_IN_USE);
  EQUAL(bootstrap_register(bootstrap_port, "own", MACH_PORT_NULL), BOOTSTRAP_NOT_PRIVILEGED);
  OK(bootstrap_look_up(bootstrap_port, "made", &port));
  OK(send_id(port, 5));
}

CASE(the_bootstrap_port_publishes_services_and_knows_the_systems) {
  mach_port_t made, own = mach_reply_port(), found;
  EQUAL(special_port(SELF, TASK_BOOTSTRAP_PORT), bootstrap_port);
  EQUAL(bootstrap_look_up(bootstrap_port, "made", &found), BOOTSTRAP_UNKNOWN_SERVICE);
  OK(bootstrap_check_in(bootstrap_port, "made", &made));
  OK(bootstrap_register(bootstrap_port, "own", own));
  EQUAL(bootstrap_check_in(bootstrap_port, "own", &found), BOOTSTRAP_SERVICE_ACTIVE);
  EQUAL(bootstrap_register(bootstrap_port, "made", own), BOOTSTRAP_NAME_IN_USE);
  run_in(child_of(SELF), ask_for_the_systems_ports);
  EQUAL(receive_id(made), 5);
  CHECK(!netname_look_up(name_server_port, "", "own", &found) && found == own);
  OK(bootstrap_register(bootstrap_port, "own", MACH_PORT_NULL));
  OK(mach_port_destroy(SELF, made));
  OK(bootstrap_check_in(bootstrap_port, "own", &own));
  OK(bootstrap_check_in(bootstrap_port, "made", &made));
}

/* Stores up to `most` names and variables that outlive their task. Returns how many of both. */
static long store(const char *prefix, long most) {
  static char value[env_val_size];
  memset(value, 'v', sizeof value - 1);
  mach_port_t host = mach_host_self();
  long names = 0, variables = 0;
  char name[80];
  do snprintf(name, sizeof name, "%s%ld-%050d", prefix, names, 0);
  while (!netname_check_in(name_server_port, name, MACH_PORT_NULL, host) && ++names < most);
  do snprintf(name, sizeof name, "%s%ld", prefix, variables);
  while (!env_set_string(environment_port, name, value) && ++variables < most);
  return names < variables ? names : variables;
}

static void keep_every_answer(void) {
  env_name_list names;
  env_str_list values;
  int count;
  store("", 100);
  while (!env_list_strings(environment_port, &names, &count, &values, &count)) shared->values[0]++;
}

static task_t confined_child(ledger_t ledgers[2]) {
  task_t child;
  if (!ledgers[0]) ledgers[0] = new_ledger(wired_ledger(SELF), 256 << 10);
  if (!ledgers[1]) ledgers[1] = new_ledger(paged_ledger(SELF), 1 << 20);
  OK(task_create(SELF, ledgers, 2, TRUE, &child));
  return child;
}

CASE(a_confined_client_pays_for_the_answers_that_it_keeps) {
  task_t child = confined_child((ledger_t[2]){0});
  /* It may have no page left with which to end. */
  thread_t thread = start_in(child, keep_every_answer);
  AWAIT(is_dead(thread));
  CHECK(shared->values[0] > 0 && shared->values[0] * 100 * env_val_size <= 1 << 20);
  CHECK(store("parent", 10) == 10 && malloc(2 << 20));
}

static void store_all(void) {
  char prefix[] = {'a' + shared->values[0], 0};
  shared->values[1 + shared->values[0]] = store(prefix, 1L << 40);
}

CASE(confined_clients_that_take_all_they_can_leave_room_for_another) {
  for (ledger_t ledgers[2] = {0}; shared->values[0] < 6; shared->values[0]++) {
    task_t child = confined_child(ledgers);
    run_in(child, store_all);
    OK(task_terminate(child));
  }
  CHECK(shared->values[1] > 50 && shared->values[2] > 0);
  EQUAL(store("parent", 100), 100);
}
