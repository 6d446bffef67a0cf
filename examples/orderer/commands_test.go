package main

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
	"github.com/odontoceti-bft/odontoceti/wal"
)

// tree returns the content of every file under dir, and "" for every directory.
func tree(t *testing.T, dir string) map[string]string {
	files := make(map[string]string)
	require.NoError(t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		var content []byte
		if err == nil && !entry.IsDir() {
			content, err = os.ReadFile(path)
		}
		files[path] = string(content)
		return err
	}))
	return files
}

func TestVersionPrintsTheReleaseThatPeersAreTold(t *testing.T) {
	out, err := orderer(t, "version")
	require.NoError(t, err)
	require.Regexp(t, fmt.Sprintf(`^release %d, build .* with go`, wire.ThisRelease), out)
}

func TestInitLaysOutACluster(t *testing.T) {
	c := &cluster{t: t, dir: filepath.Join(t.TempDir(), "new")}
	out, err := orderer(t, "init", "-dir", c.dir, "-port", "9000")
	require.NoError(t, err)
	require.Contains(t, out, "tolerates 1 faulty")
	for i := range 6 {
		got := c.config(i)
		require.Contains(t, out, "orderer run -config "+got.file)
		require.Equal(t, filepath.Join(c.dir, fmt.Sprint("node-", i), "data"), got.dataDir)
		require.Equal(t, fmt.Sprint("127.0.0.1:", 9000+i), got.peerListen)
		require.Equal(t, fmt.Sprint("127.0.0.1:", 9100+i), got.httpListen)
		require.Equal(t, got.peerListen, c.config(0).peers[i].Addr)
		require.Equal(t, c.config(0).committee.Fingerprint(), got.committee.Fingerprint())
		require.EqualValues(t, retainAll, got.retain)
		_, self, err := got.identity()
		require.NoError(t, err)
		require.EqualValues(t, i, self)
	}
}

func TestInitWithHostsKeepsHTTPOnLoopback(t *testing.T) {
	c := &cluster{t: t, dir: t.TempDir()}
	out, err := orderer(t, "init", "-dir", c.dir, "-n", "2", "-hosts", "a.example, 2001:db8::1")
	require.NoError(t, err)
	require.Contains(t, out, "tolerates NO faulty")
	got := c.config(1)
	require.Equal(t, "a.example:7000", got.peers[0].Addr)
	require.Equal(t, "[2001:db8::1]:7001", got.peers[1].Addr)
	require.Equal(t, hostList{"localhost", "127.0.0.1", "::1", "2001:db8::1"}, got.allowedHosts)
	require.Equal(t, ":7001", got.peerListen)
	require.Equal(t, "127.0.0.1:7101", got.httpListen)
}

func TestInitCountsTheHosts(t *testing.T) {
	t.Parallel()
	for _, n := range []int{1, 4, 6, 7, 100, 101} {
		c := &cluster{t: t, dir: t.TempDir()}
		_, err := orderer(t, "init", "-dir", c.dir, "-hosts", "a"+strings.Repeat(",a", n-1))
		if n > 100 {
			require.ErrorContains(t, err, "-hosts lists 101, more than 100")
			continue
		}
		require.NoError(t, err)
		require.Equal(t, n, c.config(n-1).committee.Size())
	}
}

func TestARefusedCommandWritesNothing(t *testing.T) {
	dir := t.TempDir()
	require.NoError(t, os.WriteFile(nodeDir(dir, 5), []byte("mine"), 0o600))
	before := tree(t, dir)
	for command, want := range map[string]string{
		"init -dir D":                         "node-5 exists",
		"init -dir D -n 0":                    "-n is 0",
		"init -dir D -n 101":                  "overlap",
		"init -dir D -n 2 -port 65435":        "not from 1 to 65434",
		"init -dir D -n 2 -hosts a":           "-hosts lists 1, but -n is 2",
		"init -dir D -n 6 -hosts a":           "-hosts lists 1, but -n is 6",
		"init -dir D -n 2 -hosts a,":          `"" is not a host`,
		"init -dir D -n 1 -hosts a:7000":      `"a:7000" is not a host`,
		"init -dir D -n 1 -hosts 127.0.0.256": `"127.0.0.256" is not a host`,
		"init -dir D 3":                       `unexpected argument "3"`,
		"init":                                "-dir is required",
		"run":                                 "-config is required",
		"load":                                "either -dir or -targets",
		"load -dir D":                         "config.toml",
		"load -dir D -clients 0":              "-clients is 0",
		"load -dir D -duration 0":             "-duration is 0s",
		"load -targets ftp://localhost":       "neither host:port nor an HTTP URL",
		"start":                               `unknown command "start"`,
		"":                                    "no command",
	} {
		args := strings.Fields(command)
		if len(args) > 2 && args[2] == "D" {
			args[2] = dir
		}
		_, err := orderer(t, args...)
		require.ErrorContains(t, err, want)
		require.Equal(t, before, tree(t, dir), command)
	}
}

func TestLoadCountsCommitsAndErrors(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 1)
	stop := c.start(0, defaultLimits())
	brief := []string{"load", "-duration", "200ms", "-clients", "2"}
	out, err := orderer(t, append(brief, "-dir", c.dir)...)
	require.NoError(t, err)
	stored := 0
	for _, commit := range c.history(0, 0) {
		stored += len(commit.Transactions)
	}
	require.Regexp(t, fmt.Sprintf(`^committed +%d in .*\nthroughput .*\nlatency +p50 .*\nerrors +0\n$`, stored), out)

	out, err = orderer(t, append(brief, "-targets", c.url(0, "/"), "-size", "262145")...)
	require.ErrorContains(t, err, "no transaction was committed")
	require.Regexp(t, `status 413 +[1-9].*at most 262144 bytes`, out)

	stop()
	out, err = orderer(t, append(brief, "-targets", c.address(0))...)
	require.ErrorContains(t, err, "no transaction was committed")
	require.Regexp(t, `no answer +[1-9]`, out)
}

func TestInspectFindsDamageAndChangesNothing(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 1)
	file := configPath(c.dir, 0)
	data := c.config(0).dataDir
	_, err := orderer(t, "inspect", "-config", file)
	require.ErrorIs(t, err, fs.ErrNotExist)
	require.NoDirExists(t, data)

	stop := c.start(0, defaultLimits())
	for _, tx := range []string{"the first", "the second", "the third"} {
		c.commit(0, tx)
	}
	_, err = orderer(t, "inspect", "-config", file)
	require.ErrorIs(t, err, wal.ErrLocked)
	stop()

	before := tree(t, data)
	out, err := orderer(t, "inspect", "-config", file)
	require.NoError(t, err)
	require.Regexp(t, `intact(?s).*commits +1 to [1-9].* 3 transactions`, out)
	_, err = orderer(t, "inspect", "-config", configPath(newCluster(t, 1).dir, 0), "-data", data)
	require.ErrorIs(t, err, consensus.ErrOtherCommittee)
	require.Equal(t, before, tree(t, data))

	var damaged string
	for path, content := range before {
		if strings.Contains(content, "the first") {
			damaged = path
		}
	}
	edit(t, damaged, "the first", "the worst")
	before = tree(t, data)
	_, err = orderer(t, "inspect", "-config", file)
	var corrupt *wal.CorruptError
	require.ErrorAs(t, err, &corrupt)
	require.ErrorContains(t, err, damaged)
	require.ErrorContains(t, err, fmt.Sprint(corrupt.Offset))
	require.Equal(t, before, tree(t, data))
}
