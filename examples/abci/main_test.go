package main

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/internal/textfile"
)

func invoke(t *testing.T, args ...string) (string, error) {
	var out bytes.Buffer
	err := dispatch(t.Context(), args, &out, io.Discard)
	return out.String(), err
}

func TestDemo(t *testing.T) {
	out, err := invoke(t)
	require.NoError(t, err)
	require.Contains(t, out, "All six validators have the app hash 0E00000000000000")
}

func TestBench(t *testing.T) {
	for _, load := range []string{"-rate=500", "-window=20"} {
		out, err := invoke(t, "bench", "-n=2", "-warmup=0", "-duration=200ms", load)
		require.NoError(t, err)
		var r report
		require.NoError(t, json.Unmarshal([]byte(out), &r))
		require.Positive(t, r.P50)
	}
}

func TestKeygenPrintsBothForms(t *testing.T) {
	home := t.TempDir()
	out, err := invoke(t, "keygen", "-home", home)
	require.NoError(t, err)
	signer, err := crypto.ReadKeyFile(filepath.Join(home, keyName))
	require.NoError(t, err)
	key, err := crypto.PublicKeyOf(signer)
	require.NoError(t, err)
	require.Equal(t, "hex: "+key.String()+"\nbase64: "+base64.StdEncoding.EncodeToString(key[:])+"\n", out)
}

func TestBadCommands(t *testing.T) {
	dir := t.TempDir()
	_, err := invoke(t, "init", "-n=1", "-dir", dir)
	require.NoError(t, err)
	home := filepath.Join(dir, "node-0")
	stranger := filepath.Join(dir, "stranger")
	_, err = invoke(t, "keygen", "-home", stranger)
	require.NoError(t, err)
	for reason, args := range map[string][]string{
		"unknown command":      {"swim"},
		"unexpected argument":  {"demo", "now"},
		"-dir is required":     {"init"},
		"is not empty":         {"init", "-dir", dir},
		"chain ID":             {"init", "-dir", dir, "-chain="},
		"-size must":           {"bench", "-size=1"},
		"exists":               {"keygen", "-home", home},
		"not a URL":            {"run", "-home", home, "-follow", "127.0.0.1:1"},
		"neither tcp://":       {"run", "-home", home, "-app", "127.0.0.1:1"},
		"missing port":         {"run", "-home", home, "-app", "tcp://127.0.0.1"},
		"needs -follow":        {"run", "-home", filepath.Join(dir, "keyless")},
		"-app: \"127,0":        {"run", "-home", home, "-app", "tcp://127,0,0,1:1"},
		"has quotes":           {"run", "-home", home, "-http", "'127.0.0.1:0'"},
		"a curly quote":        {"run", "-home", home, "-listen", "“127.0.0.1:0”"},
		"has a comma":          {"run", "-home", home, "-follow", "http://127,0,0,1:1"},
		"a non-breaking space": {"run", "-home", home, "-peer", "127.0.0.1:1\u00a0"},
		"a zero-width space":   {"init", "-dir", dir, "-chain=a\u200b"},
		"need -state-sync":     {"run", "-home", home, "-trust-height=1", "-trust-hash", strings.Repeat("0", 64)},
		"a home is what":       {"start", "--home", home},
		"or give -listen":      {"run", "-home", stranger},
	} {
		_, err := invoke(t, args...)
		require.ErrorContains(t, err, reason)
	}
}

func TestFilesAsPeopleEditThem(t *testing.T) {
	dir := t.TempDir()
	_, err := invoke(t, "init", "-n=2", "-dir", dir)
	require.NoError(t, err)
	// editor returns a function that saves a file anew, as Windows would, with one replacement.
	editor := func(name string) func(old, replacement string) string {
		path := filepath.Join(dir, name)
		text, err := textfile.Read(path, 1<<20)
		require.NoError(t, err)
		return func(old, replacement string) string {
			edited := "\ufeff" + strings.ReplaceAll(strings.Replace(string(text), old, replacement, 1), "\n", "\r\n")
			require.NoError(t, os.WriteFile(path, []byte(edited), 0o600))
			return path
		}
	}
	editor(genesisName)("  \"version\": 2,\n", "") // as the second release wrote it
	edit := editor(genesisName)
	genesis, err := readGenesis(edit("{", "{\"app_state\": {\n  \"a b\": \"<é>\"\n},"), false)
	require.NoError(t, err)
	require.Equal(t, `{"a b":"<é>"}`, string(genesis.AppState))
	for reason, change := range map[string][2]string{
		`line 3: invalid character`:   {`abci",`, `abci"`},
		`unknown field "chainid"`:     {"chain_id", "chainid"},
		`"validators.power" has a st`: {`"power": 10`, `"power": "10"`},
		`key of validator 1`:          {`"key": "`, `"key": "0`},
		`genesis_time is`:             {`"genesis_time": "`, `"genesis_time": "at `},
		`interval is "100"`:           {"100ms", "100"},
		`text after`:                  {"\n}\n", "\n}}"},
		`ends too early`:              {"\n}\n", ""},
		`vote extensions`:             {`enable_height": 0`, `enable_height": 1`},
	} {
		_, err := readGenesis(edit(change[0], change[1]), false)
		require.ErrorContains(t, err, reason)
		require.ErrorContains(t, err, genesisName)
	}

	for _, c := range []struct{ old, replacement, reason string }{
		{`"genesis_time"`, `"chain_id": "b", "genesis_time"`, `line 3: "chain_id" is given twice`},
		{`"power": 10`, `"power": 10, "Power": 1`, `"Power" is given twice`},
		{`"max_gas": -1`, `"max_gas": 5, "max_gas": -1`, `"max_gas" is given twice`},
		{`{`, `{"app_state": 1, "app_state": 2,`, `"app_state" is given twice`},
		{`"validators": [`, `"validators": [1,`, "it needs an object"},
		{`"100ms"`, `"1ms"`, ": interval is 1ms"},
		{`"overlap": 1`, `"overlap": 99`, ": overlap is 99"},
		{`55600190`, `1048576`, "consensus_params.block.max_bytes (1048576) has no room for two transactions of max_tx_bytes + 1"},
		{`55600190`, `0`, "block.max_bytes cannot"},
		{`55600190`, `1`, "evidence.max_bytes is greater"},
		{`"max_gas": -1`, `"max_gas": -2`, "block.max_gas must"},
		{`blocks": 100000`, `blocks": 0`, "evidence.max_age_num_blocks must"},
		{`duration": `, `duration": -`, "evidence.max_age_duration must"},
		{`bytes": 1048576`, `bytes": -1`, "evidence.max_bytes must"},
		{`enable_height": 0`, `enable_height": -1`, "abci.vote_extensions_enable_height cannot"},
		{`"ed25519"`, `"rsa", "ed25519"`, ": validator.pub_key_types[0]"},
		{`"ed25519"`, ``, "len(validator.pub_key_types)"},
	} {
		_, err := readGenesis(edit(c.old, c.replacement), false)
		require.ErrorContains(t, err, c.reason)
	}
	_, err = readGenesis(edit("{", `{"app_state": {"a": 1e999, "A": 2},`), false)
	require.NoError(t, err, "the app state is for the application to judge")

	edit = editor(bookName)
	key := genesis.Validators[0].Key
	address, err := addressBook(edit(" 127.0.0.1:7000", "\t [::1]:7000 # moved")).locate(key)
	require.NoError(t, err)
	require.Equal(t, "[::1]:7000", address)
	for reason, change := range map[string][2]string{
		`line 2: "127.0.0.1" is not`: {":7000", ""},
		"line 2: it is not a key":    {" 127", ",127"},
		"has a comma":                {"127.0.0.1", "127,0,0,1"},
		"has quotes":                 {"127.0.0.1:7000", `"127.0.0.1:7000"`},
		"a curly quote":              {key.String(), "“" + key.String() + "”"},
		"a zero-width space":         {" 127", "\u200b127"},
		"not UTF-8":                  {" 127", "\xa0127"},
		"listed twice":               {genesis.Validators[1].Key.String(), key.String()},
		"has no address":             {key.String(), "#"},
	} {
		_, err := addressBook(edit(change[0], change[1])).locate(key)
		require.ErrorContains(t, err, reason)
	}
}

func TestOnlyANewChainHasACanonicalAndCheckedGenesis(t *testing.T) {
	dir := t.TempDir()
	_, err := invoke(t, "init", "-n=1", "-dir", dir)
	require.NoError(t, err)
	path := filepath.Join(dir, genesisName)
	written, err := os.ReadFile(path)
	require.NoError(t, err)
	const absent, first, second = "", `"version": 1,`, `"version": 2,`
	for _, c := range []struct {
		version, state string
		begun          bool
		want, reason   string
	}{
		{second, `{"b": 1.0, "a": "\u00e9"}`, false, `{"a":"é","b":1}`, ""},
		{absent, `{"b": 1.0, "a": "\u00e9", "a": "\ud800"}`, false, `{"b":1.0,"a":"\u00e9","a":"\ud800"}`, ""},
		{absent, `null`, false, `null`, ""},
		{second, `{"a": 1, "a": 2}`, false, "", `line 2: the key "a" is given twice`},
		{second, "\"caf\xe9\"", true, "", "line 2: the text is not UTF-8"},
		{absent, "\"caf\xe9\"", false, "", `add "version": 1`},
		{absent, "\"caf\xe9\"", true, "\"caf\xe9\"", ""},
		{first, "\"caf\xe9\"", false, "\"caf\xe9\"", ""},
		{`"version": 3,`, "1", false, "", "its version is 3"},
	} {
		text := strings.Replace(string(written), second, c.version+`"app_state": `+c.state+",", 1)
		require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
		genesis, err := readGenesis(path, c.begun)
		if c.reason != "" {
			require.ErrorContains(t, err, c.reason)
			continue
		}
		require.NoError(t, err)
		require.Equal(t, c.want, string(genesis.AppState))
	}
}

func TestTheDefaultsAllowALargeCommittee(t *testing.T) {
	dir := t.TempDir()
	out, err := invoke(t, "init", "-n=200", "-dir", dir)
	require.NoError(t, err)
	require.Contains(t, out, "-http 127.0.0.1:7200 -app tcp://127.0.0.1:7400")
	genesis, err := readGenesis(filepath.Join(dir, genesisName), false)
	require.NoError(t, err)
	agreed, err := genesis.Chain()
	require.NoError(t, err)
	require.Len(t, agreed.Validators, 200)
}
