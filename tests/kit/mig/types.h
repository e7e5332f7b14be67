typedef char label_t[32];
typedef const char *const_label_t;
typedef int numbers_t[8];
