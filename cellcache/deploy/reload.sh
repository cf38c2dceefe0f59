# Run the broker's command, and make it read its passwords, ACLs and certificates again whenever
# they change. So a helper can be added or revoked without cutting off the others.
fingerprint() { cat /run/secrets/* 2>/dev/null | cksum; }

seen=$(fingerprint)
while sleep 1; do
    now=$(fingerprint)
    [ "$now" = "$seen" ] || kill -HUP $$
    seen=$now
done &
exec "$@"
