//go:build linux

package main

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

const toolVariable = "REALWAN_TEST_AS_TOOL"

func TestMain(m *testing.M) {
	if os.Getenv(validatorVariable) != "" || os.Getenv(toolVariable) != "" {
		main()
		return
	}
	os.Exit(m.Run())
}

// small returns the arguments of a short run with one round trip on every link.
func small(t *testing.T, roundTrip int, logs, args string) []string {
	matrix := filepath.Join(t.TempDir(), "rtt.csv")
	require.NoError(t, os.WriteFile(matrix, fmt.Appendf(nil, "from,here\nhere,%d\n", roundTrip), 0o600))
	return append(strings.Fields("-n 2 -rate 100 -warmup 0s -duration 1s "+args), "-rtt", matrix, "-dir", logs)
}

// tool runs to the end, and requires that no log is left.
func tool(t *testing.T, roundTrip int, args string, more ...string) (r report, stderr string, err error) {
	// All processes write to a file at once, as they would to a terminal.
	log, err := os.Create(filepath.Join(t.TempDir(), "stderr"))
	require.NoError(t, err)
	var stdout bytes.Buffer
	logs := t.TempDir()
	err = run(t.Context(), append(small(t, roundTrip, logs, "-json -cc reno "+args), more...), &stdout, log)
	require.NoError(t, log.Close())
	require.True(t, isEmpty(logs))
	if errors.Is(err, errNoNetwork) {
		t.Skip(err)
	}
	if err == nil {
		require.NoError(t, json.Unmarshal(stdout.Bytes(), &r))
	}
	written, unread := os.ReadFile(log.Name())
	require.NoError(t, unread)
	return r, string(written), err
}

func isEmpty(folder string) bool {
	entries, err := os.ReadDir(folder)
	return err == nil && len(entries) == 0
}

func TestACommitteeAgreesNoSoonerThanItsDelaysAllow(t *testing.T) {
	t.Parallel()
	r, _, err := tool(t, 100, "-n 6 -crash 1 -burst 200ms -pause 300ms -loss 0.001 -mbit 100 -round-robin")
	require.NoError(t, err)
	require.True(t, r.Agree)
	require.Positive(t, r.Commits)
	require.Nil(t, r.Away)
	require.Equal(t, 40.0, r.Offered)
	require.Equal(t, 1.0, r.Delivered)
	require.GreaterOrEqual(t, *r.P50, 100.0, "a commit takes two delays")
}

func TestAValidatorReturnsAsAnotherLeaves(t *testing.T) {
	t.Parallel()
	r, _, err := tool(t, 20, "-n 6 -warmup 500ms -away 1s -mbit 100")
	require.NoError(t, err)
	require.True(t, r.Agree)
	require.Equal(t, 1.0, r.Delivered, "the measured load needs the votes of the one that returned")
	require.Positive(t, r.Away.LongestGap)
	require.NotNil(t, r.Away.CatchUp)
	require.NotNil(t, r.Away.SpareBytesPerSecond)
}

// Only here does the transport meet a real kernel on a long link.
func TestEachValidatorHintsOnceAtSmallBuffers(t *testing.T) {
	t.Parallel()
	for setting, want := range map[string]int{"65536": 3, "4194304": 0} {
		_, log, err := tool(t, 40, "-n 3 -v", "-sysctl", "net.ipv4.tcp_wmem=4096 16384 "+setting)
		require.NoError(t, err)
		require.Equal(t, want, strings.Count(log, "small socket buffers"), log)
	}
}

func TestWhatTheKernelRefusesIsNamed(t *testing.T) {
	t.Parallel()
	for _, args := range []string{"-cc none", "-sysctl net.ipv4.tcp_none=1", "-sysctl net.ipv4.tcp_sack=x"} {
		_, _, err := tool(t, 1, args)
		require.ErrorContains(t, err, strings.Fields(args)[0]+" is")
	}
}

func TestNothingIsLeftWhoeverIsStopped(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]struct {
		victim func(tool int, validators []int) int
		signal syscall.Signal
		says   string
	}{
		"Ctrl-C":             {func(tool int, _ []int) int { return -tool }, syscall.SIGINT, "interrupt"},
		"the tool killed":    {func(tool int, _ []int) int { return -tool }, syscall.SIGKILL, ""},
		"a validator killed": {func(_ int, validators []int) int { return validators[0] }, syscall.SIGKILL, "ended unexpectedly"},
	} {
		t.Run(name, func(t *testing.T) {
			logs := t.TempDir()
			command := exec.CommandContext(t.Context(), "/proc/self/exe", small(t, 10, logs, "-cc reno -duration 20s")...)
			command.Env = append(os.Environ(), toolVariable+"=1")
			command.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
			pipe, err := command.StderrPipe()
			require.NoError(t, err)
			require.NoError(t, command.Start())
			stderr := bufio.NewReader(pipe)
			line, _ := stderr.ReadString('\n')
			if strings.Contains(line, errNoNetwork.Error()) {
				t.Skip(line, command.Wait())
			}
			require.Contains(t, line, "connected")
			require.False(t, isEmpty(logs))
			validators := childrenOf(command.Process.Pid)
			require.Len(t, validators, 2)

			require.NoError(t, syscall.Kill(test.victim(command.Process.Pid, validators), test.signal))
			// The validators hold the pipe too, so it ends when the last has exited.
			require.NoError(t, pipe.(*os.File).SetReadDeadline(time.Now().Add(time.Minute)))
			rest, err := io.ReadAll(stderr)
			require.NoError(t, err)
			require.Contains(t, string(rest), test.says)
			require.Error(t, command.Wait())
			require.True(t, isEmpty(logs))
		})
	}
}

func childrenOf(parent int) (children []int) {
	files, _ := filepath.Glob("/proc/[0-9]*/status")
	for _, file := range files {
		if status, _ := os.ReadFile(file); bytes.Contains(status, fmt.Appendf(nil, "\nPPid:\t%d\n", parent)) {
			pid, _ := strconv.Atoi(filepath.Base(filepath.Dir(file)))
			children = append(children, pid)
		}
	}
	return children
}

func TestBadFlagsAreNamed(t *testing.T) {
	for _, args := range []string{
		"-n 1", "-n 101", "-crash 2", "-rate 0", "-size 7", "-warmup -1s", "-duration 1ms", "-burst 0s", "-pause -1s", "-pause 1m",
		"-loss 1", "-loss NaN", "-mbit -1", "-mbit NaN", "-sysctl vm.swappiness=1", "-sysctl net.ipv4.tcp_sack",
		"-sysctl net.ipv4.tcp_/../x=1", "-sysctl net.ipv4.tcp_congestion_control=bbr",
	} {
		_, err := parse(strings.Fields(args), io.Discard)
		require.ErrorContains(t, err, strings.Fields(args)[0]+" is")
	}
}

func TestABadAwayIsExplained(t *testing.T) {
	for args, want := range map[string]string{
		"-away -1s":               "not from 0s to 10m",
		"-away 11m":               "not from 0s to 10m",
		"-away 5s -n 5":           "-n is 5",
		"-away 5s -n 10 -crash 1": "-crash is 1",
		"-away 5s -pause 1s":      "-pause is 1s",
	} {
		_, err := parse(strings.Fields(args), io.Discard)
		require.ErrorContains(t, err, "-away is", args)
		require.ErrorContains(t, err, want, args)
	}
	for _, args := range []string{"-away 30s -n 6", "-away 5s -n 11 -crash 1", "-away 0s -n 2 -pause 1s"} {
		_, err := parse(strings.Fields(args), io.Discard)
		require.NoError(t, err, args)
	}
}

func TestTheOutageLiesBetweenWarmUpAndMeasuring(t *testing.T) {
	o, err := parse(strings.Fields("-n 6 -warmup 2s -away 30s -duration 5s"), io.Discard)
	require.NoError(t, err)
	require.Equal(t, 2*time.Second, o.leaveTime())
	require.Equal(t, 32*time.Second, o.returnTime())
	require.Equal(t, 37*time.Second, o.timetable.End())
}

func TestFlagsReachTheCommittee(t *testing.T) {
	plain, err := parse(nil, io.Discard)
	require.NoError(t, err)
	rotating, err := parse([]string{"-round-robin"}, io.Discard)
	require.NoError(t, err)
	a, _, err := newCommittee(plain)
	require.NoError(t, err)
	b, _, err := newCommittee(rotating)
	require.NoError(t, err)
	require.NotEqual(t, a.Fingerprint(), b.Fingerprint())
}
