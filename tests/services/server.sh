# Sourced by the scripts in .ci/services.d that start a server with TLS, and restart it.

# is_taken PORT [ADDRESS]
is_taken() { (: <"/dev/tcp/${2:-127.0.0.1}/$1") 2>/dev/null; }

# steady_port [AFTER]: the first of four free ports. They are below the range that the system gives
# to outgoing connections, which could take a port while its server restarts.
steady_port() {
    local port=$((${1:-20000 + RANDOM % 2000 * 4} + 4))
    while is_taken $port || is_taken $((port + 1)) || is_taken $((port + 2)) || is_taken $((port + 3)); do
        port=$((port + 4))
    done
    echo $port
}

# make_certificates FOLDER NAME...: NAME.pem and NAME.key, for 127.0.0.1, signed by authority.pem.
make_certificates() {
    local folder=$1 name
    certificate() {
        openssl req -x509 -newkey rsa:2048 -nodes -days 2 -subj "/CN=$1" \
            -keyout "$folder/$1.key" -out "$folder/$1.pem" "${@:2}" 2>/dev/null
    }
    certificate authority
    for name in "${@:2}"; do
        certificate "$name" -CA "$folder/authority.pem" -CAkey "$folder/authority.key" \
            -addext basicConstraints=CA:FALSE -addext subjectAltName=IP:127.0.0.1
    done
}

# make_odd_certificates FOLDER: those that OpenSSL takes and rustls by itself does not. They have
# only a common name. The folder must have authority.pem.
make_odd_certificates() {
    local folder=$1 version_1=(-config /dev/null)
    local issued=(-CA "$folder/authority.pem" -CAkey "$folder/authority.key")
    # From OpenSSL 3.2 on, version 1 has to be asked for.
    [[ $(openssl req -help 2>&1) != *-x509v1* ]] || version_1+=(-x509v1)
    odd() {
        openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj "/CN=$2" \
            -keyout "$folder/$1.key" -out "$folder/$1.pem" "${@:3}" 2>/dev/null
    }
    odd self-signed db.test
    odd version-1-self-signed db.test "${version_1[@]}"
    odd version-1 db.test "${version_1[@]}" "${issued[@]}"
    odd version-1-client certified "${version_1[@]}" "${issued[@]}"
    [[ $(openssl x509 -text -in "$folder/version-1.pem") == *"Version: 1 "* ]]
}
