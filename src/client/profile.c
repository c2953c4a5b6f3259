#include "client/profile.h"

#include <jansson.h>
#include <stdlib.h>

#include "base/memory.h"
#include "client/address.h"
#include "os/text_file.h"

enum {
    PROFILE_FORMAT = 1,
    MAX_PROFILE_BYTES = 2 * MIB,
    MAX_GENESIS_BYTES = 8 * MIB,
};

const char *profile_locate(const char *path)
{
    if (path) return path;
    const char *named = getenv("SHERD_PROFILE");
    return named && named[0] ? named : ".sherd/profile.json";
}

bool profile_read_genesis(const char *path, genesis *out, problem *why)
{
    buffer text = {0};
    bool loaded = text_file_read(path, MAX_GENESIS_BYTES, &text, why);
    if (loaded && !genesis_parse(buffer_bytes(&text), out, why)) {
        problem_add_context(why, "%s", path);
        loaded = false;
    }
    buffer_free(&text);
    return loaded;
}

/* Where `path` leads from the folder that holds the profile. Release with free(). */
static char *beside(const char *profile_path, const char *path)
{
    const char *slash = strrchr(profile_path, '/');
    int folder_length = slash && path[0] != '/' ? (int)(slash + 1 - profile_path) : 0;
    char *joined;
    int length = asprintf(&joined, "%.*s%s", folder_length, profile_path, path);
    INVARIANT(length >= 0);
    for (char *at = joined + folder_length; *at; at++)
        if (*at == '\\') *at = '/'; /* as Windows writes it */
    return joined;
}

static bool read_endpoints(const json_t *list, profile *out, problem *why)
{
    if (!list) return true;
    if (!json_is_array(list) || json_array_size(list) > MAX_PROFILE_ENDPOINTS)
        return FAIL(why, PROBLEM_INVALID, "\"endpoints\" must be a list of at most %d URLs",
                    MAX_PROFILE_ENDPOINTS);
    out->endpoints = NEW_ARRAY(char *, json_array_size(list) + 1);
    for (size_t i = 0; i < json_array_size(list); i++) {
        const char *url = json_string_value(json_array_get(list, i));
        if (!url) return FAIL(why, PROBLEM_INVALID, "endpoint %zu must be a URL in quotes", i + 1);
        address unused;
        if (!address_parse(url, &unused, why)) return false;
        out->endpoints[out->endpoint_count++] = memory_copy(url, strlen(url) + 1);
    }
    return true;
}

static bool misshapen(const char *fault, problem *why)
{
    return FAIL(why, PROBLEM_INVALID,
                "%s; a profile is {\"format\": 1, \"genesis\": FILE, \"key\": FILE, "
                "\"endpoints\": [URL, ...]}",
                fault);
}

static bool check_format(const json_t *json, problem *why)
{
    if (json_object_get(json, "nodes"))
        return FAIL(why, PROBLEM_INVALID,
                    "this is a genesis, not a profile; name the profile.json that points to it");
    const json_t *format = json_object_get(json, "format");
    if (!json_is_integer(format)) return misshapen("\"format\" must be a whole number", why);
    return json_integer_value(format) == PROFILE_FORMAT ||
           FAIL(why, PROBLEM_UNSUPPORTED,
                "its format is %lld, and this sherd reads format %d; use a newer sherd",
                json_integer_value(format), PROFILE_FORMAT);
}

static bool read_fields(const char *path, json_t *json, profile *out, problem *why)
{
    if (!check_format(json, why)) return false;
    json_t *format = NULL;
    json_t *genesis_field = NULL;
    json_t *key_field = NULL;
    json_t *endpoints = NULL;
    json_error_t error;
    if (json_unpack_ex(json, &error, JSON_STRICT, "{s:o, s?o, s?o, s?o}", "format", &format,
                       "genesis", &genesis_field, "key", &key_field, "endpoints", &endpoints) != 0)
        return misshapen(error.text, why);
    const char *genesis_name = json_string_value(genesis_field);
    const char *key_name = json_string_value(key_field);
    if (!genesis_name) return misshapen("\"genesis\" must name a file", why);
    if (key_field && !key_name) return misshapen("\"key\" must name a file", why);
    if (!read_endpoints(endpoints, out, why)) return false;
    if (key_name) out->key_path = beside(path, key_name);

    char *genesis_path = beside(path, genesis_name);
    bool loaded = profile_read_genesis(genesis_path, &out->genesis, why);
    free(genesis_path);
    return loaded;
}

static bool parse(const char *path, buffer *text, profile *out, problem *why)
{
    json_error_t error;
    json_t *json = json_loadb(buffer_text(text), text->size, JSON_REJECT_DUPLICATES, &error);
    bool parsed =
        json ? read_fields(path, json, out, why)
             : FAIL(why, PROBLEM_INVALID, "line %d is not JSON: %s", error.line, error.text);
    json_decref(json);
    if (!parsed) problem_add_context(why, "the profile %s", path);
    return parsed;
}

static void free_names(profile *p)
{
    for (size_t i = 0; i < p->endpoint_count; i++) free(p->endpoints[i]);
    free(p->endpoints);
    free(p->key_path);
    free(p->atlas_path);
    *p = (profile){0};
}

bool profile_load(const char *path, profile *out, problem *why)
{
    *out = (profile){0};
    buffer text = {0};
    problem unread;
    bool present = text_file_read(path, MAX_PROFILE_BYTES, &text, &unread);
    if (!present)
        problem_set(why, unread.code,
                    "there is no profile to use: %s. Start a local network with `sherd dev up`, "
                    "or name a profile with --profile FILE or $SHERD_PROFILE",
                    unread.message);
    bool loaded = present && parse(path, &text, out, why);
    buffer_free(&text);
    if (!loaded) {
        free_names(out);
        return false;
    }
    int length = asprintf(&out->atlas_path, "%s.atlas", path);
    INVARIANT(length >= 0);
    return true;
}

void profile_free(profile *p)
{
    genesis_free(&p->genesis);
    free_names(p);
}
