#!/usr/bin/env bash
# A one-node Slurm for trying `gcomp run --cluster`. It needs root, and Debian's packages:
#
#   apt-get install slurmctld slurmd slurm-client munge
#   eval "$(deploy/slurm-sandbox.sh start)"     # sets SLURM_CONF in this shell
#   deploy/slurm-sandbox.sh stop
#
# Its files are all in one folder, GCOMP_SLURM_DIR, and it leaves any other Slurm or munge alone.
set -euo pipefail

folder=${GCOMP_SLURM_DIR:-/var/tmp/gcomp-slurm}
port=${GCOMP_SLURM_PORT:-16817}
export SLURM_CONF=$folder/slurm.conf
PATH=$PATH:/usr/sbin

fail() { echo "$*" >&2; exit 1; }

# The pid of one of our daemons, if it is running. A pid file can outlive its process.
pid_of() {
  local pid
  pid=$(cat "$folder/$1.pid" 2>/dev/null) || return 1
  grep -qaF "$folder" "/proc/$pid/cmdline" 2>/dev/null && echo "$pid"
}

write_configuration() {
  local node
  node=$(hostname -s)
  cat >"$SLURM_CONF" <<EOF
ClusterName=sandbox
SlurmctldHost=$node(127.0.0.1)
SlurmctldPort=$port
SlurmdPort=$((port + 1))
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthType=auth/munge
# A requeued job waits until its credential has expired, which by default takes two minutes.
AuthInfo=socket=$folder/munge.socket,cred_expire=10
StateSaveLocation=$folder/state
SlurmdSpoolDir=$folder/spool
SlurmctldPidFile=$folder/slurmctld.pid
SlurmdPidFile=$folder/slurmd.pid
SlurmctldLogFile=$folder/slurmctld.log
SlurmdLogFile=$folder/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_Core
SchedulerParameters=batch_sched_delay=0,sched_interval=1
KillWait=5
ReturnToService=2
# The node claims more than a laptop has, so that several jobs run at once.
SlurmdParameters=config_overrides
NodeName=$node NodeAddr=127.0.0.1 CPUs=8 RealMemory=32000
PartitionName=main Nodes=ALL Default=YES MaxTime=2-00:00:00 State=UP
EOF
}

start() {
  for program in munged slurmctld slurmd sinfo; do
    command -v $program >/dev/null || fail "$program is missing: apt-get install slurmctld slurmd slurm-client munge"
  done
  if ! { pid_of munged && pid_of slurmctld && pid_of slurmd; } >/dev/null; then
    stop
    mkdir -m 755 "$folder" || fail "$folder exists and is not a sandbox. Set GCOMP_SLURM_DIR to a new folder."
    mkdir "$folder/state" "$folder/spool"
    write_configuration
    (umask 077 && head -c 128 /dev/urandom >"$folder/munge.key")
    munged --key-file="$folder/munge.key" --socket="$folder/munge.socket" --pid-file="$folder/munged.pid" \
      --log-file="$folder/munged.log" --seed-file="$folder/munge.seed" >&2
    slurmctld -f "$SLURM_CONF" >&2
    slurmd -f "$SLURM_CONF" >&2
  fi
  for _ in $(seq 60); do
    if sinfo --noheader --format=%T 2>/dev/null | grep -qE '^(idle|mixed|allocated)$'; then
      printf 'export SLURM_CONF=%q\n' "$SLURM_CONF"
      return
    fi
    sleep 0.5
  done
  tail "$folder"/*.log >&2
  fail "Slurm did not come up."
}

stop() {
  [ -O "$folder" ] && grep -qs '^ClusterName=sandbox$' "$SLURM_CONF" || return 0
  if pid_of slurmctld >/dev/null; then
    scancel --partition=main || true
    for _ in $(seq 20); do [ -z "$(squeue --noheader 2>/dev/null)" ] && break; sleep 0.5; done
  fi
  for daemon in slurmd slurmctld munged; do
    if pid=$(pid_of $daemon); then
      kill "$pid"
      for _ in $(seq 50); do pid_of $daemon >/dev/null || break; sleep 0.1; done
    fi
  done
  rm -rf "$folder"
}

[ "$(id -u)" = 0 ] || fail "Run this as root."
case ${1:-} in
  start | stop) "$1" ;;
  *) fail "Usage: $0 start|stop" ;;
esac
