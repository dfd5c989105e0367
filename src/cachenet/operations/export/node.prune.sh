#!/bin/sh
# Written by cachenet export. Deletes the copies that this node no longer keeps, which nginx itself never does.
# Run it after nginx has reloaded. It touches only files that were stored under $cachenet_key.
set -eu
if [ "$#" -ne 1 ] || [ ! -d "$1" ]; then
    echo "usage: sh $0 FOLDER, where FOLDER is that of proxy_cache_path" >&2
    exit 2
fi
cd -- "$1"
export LC_ALL=C
{
    cat <<'END OF LIST'
{% for url in urls %}
{{ url | join }}
{% endfor %}
END OF LIST
    echo "END OF LIST"
    # A name with a dot is a response that is still arriving.
    find . -type f ! -name '*[!0-9a-f]*' ! -path './*[!0-9a-f/]*' -exec grep -a -m 1 -H '^KEY: ' {} + || true
} | awk -F '[ ]' '
    !listed { if ($0 == "END OF LIST") listed = 1; else kept[$0]; next }
    $2 == "cachenet" && !($4 in kept) && !(($3 $4) in kept) { sub(/:KEY:$/, "", $1); print $1 }
' | xargs rm -f
