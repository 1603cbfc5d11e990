#!/usr/bin/env bash
# Run a command beside a one-node Slurm, as root:  with_slurm.sh COMMAND...
# Slurm's daemons listen on every address, so they get a network that has only loopback. They
# also get a table of processes of their own, so that the kernel ends them with this script.
set -euo pipefail
export PATH=$PATH:/usr/sbin:/sbin

if [ -z "${GRANULAR_TEST_SLURM:-}" ]; then
    [ "$(id -u)" -eq 0 ] || { echo "A Slurm of one's own needs root." >&2; exit 1; }
    for program in slurmctld slurmd sbatch munged ip unshare; do
        command -v "$program" >/dev/null || {
            echo "$program is missing. On Debian: apt-get install" \
                "--no-install-recommends slurm-wlm munge libpmix-dev iproute2" >&2
            exit 1
        }
    done
    GRANULAR_TEST_SLURM=$(mktemp -d /tmp/slurm.XXXXXX)
    export GRANULAR_TEST_SLURM
    trap 'rm -rf "$GRANULAR_TEST_SLURM"' EXIT
    unshare --net --uts --pid --fork --kill-child --mount-proc "$0" "$@"
    exit
fi

home=$GRANULAR_TEST_SLURM
unset "${!SLURM_@}" "${!SBATCH_@}"
hostname localhost
mount -t tmpfs tmpfs /dev/shm # Ranks that are killed leave their shared memory behind.
ip link set lo up
ip addr add 127.0.0.2/8 dev lo # Without a second address, getaddrinfo finds none.
chmod 755 "$home"
mkdir "$home/state" "$home/spool"
export SLURM_CONF=$home/slurm.conf
cat >"$SLURM_CONF" <<END
ClusterName=trial
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket=$home/munge.sock,cred_expire=10
StateSaveLocation=$home/state
SlurmdSpoolDir=$home/spool
SlurmctldPidFile=$home/slurmctld.pid
SlurmdPidFile=$home/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
MessageTimeout=60
KillWait=5
ReturnToService=2
NodeName=localhost NodeAddr=127.0.0.1 CPUs=16 RealMemory=8000
PartitionName=main Nodes=ALL Default=YES State=UP
END

await() {
    for _ in $(seq 240); do "$@" && return; sleep 0.5; done
    tail -n 30 "$home"/*.log >&2
    echo "Slurm did not start." >&2
    exit 1
}
is_idle() { [ "$(sinfo --noheader --format %T 2>/dev/null)" = idle ]; }

mungekey --create --keyfile "$home/key"
munged --foreground --force --key-file "$home/key" --socket "$home/munge.sock" \
    --pid-file "$home/munged.pid" --seed-file "$home/seed" >"$home/munged.log" 2>&1 &
await test -S "$home/munge.sock"
slurmctld -D >"$home/slurmctld.log" 2>&1 &
slurmd -D >"$home/slurmd.log" 2>&1 &
await is_idle

"$@" || { status=$?; tail -n 30 "$home"/slurm*.log >&2; exit $status; }
