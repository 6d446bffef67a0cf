package main

import (
	"encoding/binary"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
)

func TestAConfigSavedOnWindowsLoads(t *testing.T) {
	c := newCluster(t, 2)
	want := c.config(0)
	content, err := os.ReadFile(want.file)
	require.NoError(t, err)
	windows := "\ufeff" + regexp.MustCompile("\r?\n").ReplaceAllString(string(content), "\r\n")
	wide, err := binary.Append(nil, binary.LittleEndian, utf16.Encode([]rune(windows)))
	require.NoError(t, err)
	for _, saved := range [][]byte{[]byte(windows), wide} {
		require.NoError(t, os.WriteFile(want.file, saved, 0o600))
		require.Equal(t, want, c.config(0))
	}
}

func TestTheCommentsShowTheDefaults(t *testing.T) {
	c := newCluster(t, 1)
	want := c.config(0)
	content, err := os.ReadFile(want.file)
	require.NoError(t, err)
	explicit := regexp.MustCompile(`(?m)^# (\w+ = )`).ReplaceAll(content, []byte("$1"))
	require.NotEqual(t, content, explicit)
	require.NoError(t, os.WriteFile(want.file, explicit, 0o600))
	require.Equal(t, want, c.config(0))
}

func TestSettingsAreRead(t *testing.T) {
	c := newCluster(t, 4, `retain = "2 GB"`, `max_transaction_size = "2MiB"`)
	elsewhere := t.TempDir()
	edit(t, configPath(c.dir, 0), "#   budget", "budget")
	edit(t, configPath(c.dir, 0), `"data"`, "'"+elsewhere+"'")
	edit(t, configPath(c.dir, 0), `"key.pem"`, `"../keys/mine"`)
	got := c.config(0)
	require.EqualValues(t, 2e9, got.retain)
	require.Equal(t, 2<<20, got.committee.Params().MaxTransactionBytes)
	require.Equal(t, dag.Budget{Crash: 1}, got.committee.Budget())
	require.Equal(t, elsewhere, got.dataDir)
	require.Equal(t, filepath.Join(c.dir, "keys", "mine"), got.keyFile)
}

func TestAMistakeNamesTheFileTheKeyAndTheCause(t *testing.T) {
	c := newCluster(t, 2)
	good := c.config(0)
	original, err := os.ReadFile(good.file)
	require.NoError(t, err)
	key := good.peers[1].Key.String()
	address := `address = "` + good.peers[1].Addr + `"`
	mistakes := []struct{ from, to, want string }{
		{`data_dir`, `datadir`, `unknown key "datadir".* data_dir`},
		{`stake =`, `steak =`, `unknown key "committee.validators\[0\].steak"`},
		{`[committee]`, `[committees]`, `unknown key "committees"`},
		{`http_listen`, `# http_listen`, `http_listen: it is missing`},
		{`chain = "orderer"`, `chain = 7`, `committee.chain: it must be text in quotes, not 7`},
		{`chain = "orderer"`, `chain = "orderer "`, `committee.chain: .* ends with a space`},
		{`chain = "orderer"`, `chain = “orderer”`, `line \d+: .chain = .*straight quotes`},
		{`chain = "orderer"`, "chain = \"caf\xe9\"", `line \d+: .chain = .*as UTF-8`},
		{`stake = 1`, `stake = "1"`, `validators\[0\].stake: it must be a whole number`},
		{`stake = 1`, `stake = 0`, `validators\[0\].stake: 0 is not from 1`},
		{`stake = 1`, "stake = 1\nstake = 2", `line \d+: .stake = 2.*already`},
		{`"data"`, `"C:\Users\me"`, `line \d+: .data_dir = .*single quotes`},
		{`"data"`, `"C:\temp\new"`, `data_dir: .*control character.*single quotes`},
		{`"data"`, `"~/data"`, `data_dir: .*not expanded`},
		{`"data"`, strings.Repeat("[", 1e6), `line \d+: .data_dir = .*nested more than`},
		{`allowed_hosts = [`, `allowed_hosts = "localhost" #`, `allowed_hosts: it must be a list`},
		{`allowed_hosts = [`, `allowed_hosts = [] #`, `allowed_hosts: it is empty`},
		{`"localhost"`, `7100`, `allowed_hosts: entry 1: it must be text`},
		{`"localhost"`, `"localhost:7100"`, `allowed_hosts: "localhost:7100" .*without scheme, port or wildcard`},
		{`"localhost"`, `"*.example"`, `allowed_hosts: .*wildcard`},
		{`"localhost"`, `".example"`, `allowed_hosts: .*wildcard`},
		{`#   tls_cert_file`, `tls_cert_file`, `tls_key_file: it is missing`},
		{`#   tls_key_file`, `tls_key_file`, `tls_cert_file: it is missing`},
		{`#   read_tokens_file = "read.tokens"`, `read_tokens_file = ""`, `read_tokens_file: it is empty`},
		{`# depth = 1200`, `read_tokens_file = "read.tokens"`, `unknown key "committee.read_tokens_file"`},
		{`"data"`, `""`, `data_dir: it is empty`},
		{`# leader_timeout = "500ms"`, `leader_timeout = 500`, `leader_timeout: it must be a duration .*not 500`},
		{`# leader_timeout = "500ms"`, `leader_timeout = 500ms`, `line \d+: .leader_timeout = .*in quotes`},
		{`# leader_timeout = "500ms"`, `leader_timeout = "-1s"`, `leader_timeout: -1s is not from`},
		{`# min_round_interval = "1ms"`, `min_round_interval = "1s"`, `min_round_interval: 1s is not below leader_timeout`},
		{`# retain = "all"`, `retain = "7d"`, `retain: it must be a size`},
		{`# retain = "all"`, `retain = 0`, `retain: 0 is not from .*"all" keeps everything`},
		{`# retain = "all"`, `retain = "99999999999TiB"`, `retain: 99999999999TiB is not from`},
		{`# max_transaction_size = "256KiB"`, `max_transaction_size = "1GiB"`, `committee.max_transaction_size: 1GiB is not from`},
		{`#   budget`, `budget`, `committee.budget: .*total stake 2`},
		{`# depth = 1200`, `budget = 1`, `committee.budget: it must be a table`},
		{key, key[2:], `validators\[1\].key: .*public key`},
		{key, good.peers[0].Key.String(), `validators\[1\].key: validator 0 has the same`},
		{address, `address = "` + good.peers[0].Addr + `"`, `validators\[1\].address: validator 0 has the same`},
		{address, `address = "localhost"`, `validators\[1\].address: it must be a host and port`},
		{address, `address = "localhost:70000"`, `validators\[1\].address: the port "70000"`},
		{address, `address = "0.0.0.0:1"`, `validators\[1\].address: .*peers can reach`},
	}
	if runtime.GOOS != "windows" {
		mistakes = append(mistakes, struct{ from, to, want string }{`"data"`, `'D:\data'`, `data_dir: .*Windows path`})
	}
	for _, m := range mistakes {
		require.NoError(t, os.WriteFile(good.file, original, 0o600))
		edit(t, good.file, m.from, m.to)
		_, err := loadConfig(good.file)
		require.ErrorContains(t, err, good.file+": ", m.to)
		require.Regexp(t, m.want, err.Error())
	}
}

func TestAKeyMadeAloneMustBeAmongTheValidators(t *testing.T) {
	c := newCluster(t, 1)
	before := c.config(0)
	_, err := orderer(t, "keygen", "-out", before.keyFile)
	require.ErrorIs(t, err, os.ErrExist)

	require.NoError(t, os.Remove(before.keyFile))
	out, err := orderer(t, "keygen", "-out", before.keyFile)
	require.NoError(t, err)
	public := strings.TrimSpace(out)
	require.NoError(t, new(crypto.PublicKey).UnmarshalText([]byte(public)))
	_, err = orderer(t, "run", "-config", before.file)
	require.ErrorContains(t, err, before.file+": key_file: ")
	require.ErrorContains(t, err, public+", which is not among committee.validators")
	require.NoDirExists(t, before.dataDir)

	edit(t, before.file, before.peers[0].Key.String(), public)
	edit(t, before.file, "peer_listen", "# peer_listen")
	c.start(0, defaultLimits())
	c.commit(0, "signed with my own key")
}
