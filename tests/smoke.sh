#!/bin/sh
# From an empty server to an easy answer, a hard one, a repeat and a refusal, with curl alone.
#
#     HALFSPACE_URL=http://127.0.0.1:8000 HALFSPACE_ADMIN_TOKEN=... tests/smoke.sh
#
# It makes up its own table, and deletes its dataset and revokes its analyst at the end.
set -eu

url=${HALFSPACE_URL:-http://127.0.0.1:8000}
url=${url%/}
admin=${HALFSPACE_ADMIN_TOKEN:?set it to the admin token of the server}
name=smoke-$$-$(date +%Y%m%d%H%M%S)
dataset=/v1/datasets/$name
body=

fail() {
    printf 'FAILED: %s\n%s\n' "$1" "$body" >&2
    exit 1
}

# call STATUS TOKEN METHOD PATH [CURL OPTIONS]: leaves the reply in $body.
call() {
    expected=$1 bearer=$2 method=$3 path=$4
    shift 4
    reply=$(curl -sS --max-time 300 -w ' %{http_code}' -X "$method" \
        -H "Authorization: Bearer $bearer" "$@" "$url$path") || fail "$method $path"
    body=${reply% *}
    [ "${reply##* }" = "$expected" ] || fail "$method $path gave ${reply##* }, not $expected"
}

send() { call "$1" "$2" "$3" "$4" -H 'Content-Type: application/json' -d "$5"; }
ask() { send "$1" "$token" POST "$dataset/queries" "{\"where\": \"$2\"}"; }
field() { printf '%s\n' "$body" | sed -n "s/.*\"$1\":\"\{0,1\}\([^\",}]*\).*/\1/p"; }
expect() { [ "$(field "$1")" = "$2" ] || fail "$1 should be $2"; }

# The promised error is 5% of 32,000 rows.
expect_near() {
    error=$(($(field count) - $1))
    [ "${error#-}" -le 1600 ] || fail "the count should be within 1600 of $1"
}

# Six bits that always add up to an even number. Any five of them look independent, so no survey
# of a few columns at a time can see it, and the query for it is hard.
parity() {
    awk -v want="$1" 'BEGIN {
        if (want == "table") print "a,b,c,d,e,f"
        for (n = 0; n < 32; n++) {
            row = ""; ones = 0
            for (i = 0; i < 5; i++) { bit = int(n / 2 ^ i) % 2; ones += bit; row = row bit "," }
            row = row (ones % 2)
            if (want == "table") for (i = 0; i < 1000; i++) print row
            else printf "%s(%s)", (n ? ", " : "(a, b, c, d, e, f) IN ("), row
        }
        if (want != "table") print ")"
    }'
}

tries=0
until curl -fs --max-time 5 -o /dev/null "$url/readyz"; do
    [ $((tries += 1)) -le 120 ] || fail "no server is ready at $url"
    sleep 1
done
call 401 wrong-token GET /v1/datasets

columns=
for column in a b c d e f; do
    columns="$columns${columns:+, }{\"name\": \"$column\", \"type\": \"integer\", \"min\": 0, \"max\": 1}"
done
policy='{"epsilon": 2, "accuracy": 0.05, "confidence": 0.999999}'
send 201 "$admin" POST /v1/datasets \
    "{\"name\": \"$name\", \"schema\": {\"columns\": [$columns]}, \"policy\": $policy}"
expect status awaiting_data

# Every run makes up the same rows, so it has to say that it means to upload them again.
call 202 "$admin" PUT "$dataset/data?allow_duplicate=true" --data-binary @- <<END
$(parity table)
END
expect rows 32000
tries=0
while call 200 "$admin" GET "$dataset" && [ "$(field status)" = preparing ]; do
    [ $((tries += 1)) -le 300 ] || fail "the dataset is still preparing"
    sleep 1
done
expect status ready
echo "ok  uploaded and ready"

send 201 "$admin" POST /v1/analysts "{\"name\": \"$name\"}"
token=$(field token)
ask 404 "a = 1"
send 200 "$admin" PUT "$dataset/grants/$name" '{"budget_share": 0.5}'

# The coin calls a good guess hard now and then, so one of two queries must be easy.
ask 200 "a = 1"
[ "$(field kind)" = easy ] || ask 200 "b = 1"
expect kind easy
expect_near 16000
echo "ok  easy    $body"

even=$(parity condition)
ask 200 "$even"
expect kind hard
expect_near 32000
count=$(field count)
echo "ok  hard    $body"

send 200 "$admin" PUT "$dataset/grants/$name" '{"budget_share": 0}'
ask 409 "c = 1"
expect code quota_exhausted
echo "ok  refused $body"

ask 200 "$even"
expect kind repeat
expect count "$count"
echo "ok  repeat  $body"

ask 422 "g = 1"
expect code unknown_column

call 204 "$admin" DELETE "$dataset"
call 204 "$admin" DELETE "/v1/analysts/$name"
call 200 "$admin" GET "$dataset/ledger?order=desc&limit=1"
expect kind count
echo "ok  deleted, and the ledger is kept"
