package home

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/cometbft/cometbft/config"
	"github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/cometbft/cometbft/crypto/secp256k1"
	cmtjson "github.com/cometbft/cometbft/libs/json"
	cmt "github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/examples/abci/abcinode"
)

const (
	configName  = "config.toml"
	genesisName = "genesis.json"
	keyName     = "priv_validator_key.json"
)

func privateKey(i byte) ed25519.PrivKey { return ed25519.GenPrivKeyFromSecret([]byte{i}) }
func key(i byte) crypto.PublicKey       { return crypto.PublicKey(privateKey(i).PubKey().Bytes()) }
func encodedKey(i byte) string {
	return base64.StdEncoding.EncodeToString(privateKey(i).PubKey().Bytes())
}

// A sample is a home whose settings and genesis CometBFT's own code has written.
type sample struct {
	*testing.T
	dir string
}

func newSample(t *testing.T) sample {
	s := sample{t, t.TempDir()}
	config.EnsureRoot(s.dir)
	c := config.DefaultConfig().SetRoot(s.dir)
	const private = `"priv_key": {"type": "tendermint/PrivKeyEd25519", "value": %q}`
	s.write(keyName, fmt.Sprintf(`{
		"address": "%v",
		"pub_key": {"type": "tendermint/PubKeyEd25519", "value": %q},
		`+private+"}", privateKey(0).PubKey().Address(), encodedKey(0), base64.StdEncoding.EncodeToString(privateKey(0))))
	s.write("node_key.json", fmt.Sprintf("{"+private+"}", base64.StdEncoding.EncodeToString(privateKey(9))))
	document := cmt.GenesisDoc{
		ChainID: "orca", GenesisTime: time.Unix(1_700_000_000, 5).UTC(), InitialHeight: 77, AppHash: []byte{0xAB, 0xCD},
		Validators: []cmt.GenesisValidator{{PubKey: privateKey(0).PubKey(), Power: 10, Name: "first"}},
		AppState:   json.RawMessage(`{"b":1.0,"a":"<é>"}`),
	}
	require.NoError(t, document.ValidateAndComplete())
	require.NoError(t, document.SaveAs(c.GenesisFile()))
	return s
}

func (s sample) path(name string) string { return filepath.Join(s.dir, "config", name) }

func (s sample) write(name, text string) {
	require.NoError(s, os.WriteFile(s.path(name), []byte(text), 0o600))
}

// readWith reads the home with pairs of replacements in one file, and then undoes them.
func (s sample) readWith(name string, replacements ...string) (*Home, error) {
	original, err := os.ReadFile(s.path(name))
	require.NoError(s, err)
	defer s.write(name, string(original))
	text := string(original)
	for i := 0; i < len(replacements); i += 2 {
		require.Contains(s, text, replacements[i])
		text = strings.Replace(text, replacements[i], replacements[i+1], 1)
	}
	s.write(name, text)
	return Read(s.dir)
}

func TestAHomeOfCometBFT(t *testing.T) {
	s := newSample(t)
	h, err := Read(s.dir)
	require.NoError(t, err)
	require.Empty(t, h.Warnings)
	require.Equal(t, abcinode.Genesis{
		Version: abcinode.Version2, ChainID: "orca", Time: time.Unix(1_700_000_000, 5).UTC(), InitialHeight: 77, AppHash: []byte{0xAB, 0xCD},
		Validators: []abcinode.Validator{{Key: key(0), Power: 10}}, Params: abcinode.DefaultParams(), AppState: []byte(`{"a":"<é>","b":1}`),
		Interval: defaultInterval, Overlap: 1, MaxTxBytes: 1 << 20,
	}, h.Genesis)
	theirs, err := cmt.GenesisDocFromFile(s.path(genesisName))
	require.NoError(t, err)
	theirs.AppState = h.Genesis.AppState
	require.Equal(t, theirs, h.Document)

	signing, err := crypto.PublicKeyOf(h.Signer)
	require.NoError(t, err)
	require.Equal(t, key(0), signing)
	require.Equal(t, strings.ToLower(privateKey(9).PubKey().Address().String()), h.NodeID)
	require.Equal(t, filepath.Join(s.dir, "data", "odontoceti"), h.DataDir())
	require.Equal(t, "tcp://127.0.0.1:26658", h.Config.App)
	require.Equal(t, "0.0.0.0:26656", h.Config.Listen)
	require.Equal(t, []string{"tcp://127.0.0.1:26657"}, h.Config.RPCSockets)

	require.NoError(t, os.Remove(s.path(keyName)))
	h, err = Read(s.dir)
	require.NoError(t, err)
	require.Nil(t, h.Signer)
	require.Contains(t, h.Warnings[0], "never a validator")
}

// sdkGenesis has the shape that the Cosmos SDK writes.
func sdkGenesis(consensus, staking string, gentxs ...string) string {
	return fmt.Sprintf(`{"app_name": "d", "app_version": "", "genesis_time": "2026-01-31T13:00:00+01:00", "chain_id": "orca",
		"initial_height": 12, "app_hash": null,
		"app_state": {"genutil": {"gen_txs": [%s]}, "staking": {%s}},
		"consensus": {%s "params": {"block": {"max_bytes": "22020096", "max_gas": "9000"}, "version": {"app": "3"}}}}`,
		strings.Join(gentxs, ",\n"), staking, consensus)
}

func sdkKey(i byte) string {
	return fmt.Sprintf(`{"@type": "/cosmos.crypto.ed25519.PubKey", "key": %q}`, encodedKey(i))
}

func gentx(i byte, tokens string) string {
	return fmt.Sprintf(`{"body": {"messages": [{"@type": "/other.Msg", "value": 1},
		{"@type": "/cosmos.staking.v1beta1.MsgCreateValidator", "pubkey": %s, "value": {"denom": "stake", "amount": %q}}]}}`, sdkKey(i), tokens)
}

func staked(i byte, status string, jailed bool) string {
	return fmt.Sprintf(`{"consensus_pubkey": %s, "tokens": "%d", "status": "BOND_STATUS_%s", "jailed": %t}`, sdkKey(i), 100*int(i), status, jailed)
}

func TestFounders(t *testing.T) {
	s := newSample(t)
	validators := fmt.Sprintf(`"validators": [%s, %s, %s]`, staked(1, "BONDED", false), staked(2, "UNBONDED", false), staked(3, "UNBONDING", true))
	for name, c := range map[string]struct {
		text   string
		powers map[byte]int64
	}{
		"gentxs": {sdkGenesis("", "", gentx(1, "5"), gentx(2, "7")), map[byte]int64{1: 5, 2: 7}},
		"beyond 64 bits": {
			sdkGenesis("", "", gentx(1, "1267650600228229401496703205376"), gentx(2, "633825300114114700748351602688"), gentx(3, "1000000")),
			map[byte]int64{1: 1 << 47, 2: 1 << 46, 3: 1},
		},
		"few seats": {sdkGenesis("", `"params": {"max_validators": 2}`, gentx(1, "5"), gentx(2, "5"), gentx(3, "6")), map[byte]int64{1: 5, 3: 6}},
		"exported":  {sdkGenesis("", validators+`, "exported": true`), map[byte]int64{1: 100}},
		"both":      {sdkGenesis("", validators, gentx(4, "9")), map[byte]int64{1: 100, 2: 200, 4: 9}},
	} {
		s.write(genesisName, c.text)
		h, err := Read(s.dir)
		require.NoError(t, err, name)
		var want []abcinode.Validator
		for i, power := range c.powers {
			want = append(want, abcinode.Validator{Key: key(i), Power: power})
		}
		require.ElementsMatch(t, want, h.Genesis.Founders, name)
		require.Empty(t, h.Genesis.Validators, name)
	}
	for reason, text := range map[string]string{
		"it names no validator":                          sdkGenesis("", ""),
		"line 6: two validators have this consensus key": sdkGenesis("", "", gentx(1, "5"), gentx(1, "5")),
		`is "1e9", not a whole number of tokens`:         sdkGenesis("", "", gentx(1, "1e9")),
		"only Ed25519 keys can sign":                     strings.ReplaceAll(sdkGenesis("", "", gentx(1, "5")), "ed25519", "secp256k1"),
	} {
		s.write(genesisName, text)
		_, err := Read(s.dir)
		require.ErrorContains(t, err, reason)
	}
}

func TestAnExportedGenesisInAnyFormatting(t *testing.T) {
	s := newSample(t)
	listed := fmt.Sprintf(`"validators": [{"pub_key": {"type": "tendermint/PubKeyEd25519", "value": %q}, "power": "4"}],`, encodedKey(1))
	text := sdkGenesis(listed, `"validators": [`+staked(2, "BONDED", false)+`], "note": "<\u00e9>", "n": 1e3`)
	s.write(genesisName, text)
	h, err := s.readWith(genesisName, `"app_hash": null`, `"app_hash": "q80=", "consensus_params": {}, "odontoceti": {"interval": "1s", "max_tx_bytes": 999}`)
	require.NoError(t, err)
	g := h.Genesis
	require.Equal(t, []abcinode.Validator{{Key: key(1), Power: 4}}, g.Validators)
	require.Empty(t, g.Founders)
	require.Equal(t, cmt.BlockParams{MaxBytes: 22020096, MaxGas: 9000}, g.Params.Block)
	require.Equal(t, []any{int64(12), uint64(3), []byte{0xAB, 0xCD}, time.Second, 999}, []any{g.InitialHeight, g.Params.Version.App, g.AppHash, g.Interval, g.MaxTxBytes})
	require.Len(t, h.Warnings, 1)
	require.Contains(t, h.Warnings[0], `line 2: "consensus_params" is ignored`)

	before, err := Read(s.dir)
	require.NoError(t, err)
	var tree any
	require.NoError(t, json.Unmarshal([]byte(text), &tree))
	sorted, err := json.MarshalIndent(tree, "", "\t")
	require.NoError(t, err)
	s.write(genesisName, "\ufeff"+string(bytes.ReplaceAll(sorted, []byte("\n"), []byte("\r\n"))))
	after, err := Read(s.dir)
	require.NoError(t, err)
	require.Equal(t, before.Genesis, after.Genesis)
}

func TestSettings(t *testing.T) {
	s := newSample(t)
	s.write(configName, `
		proxy_app = "127.0.0.1:1"
		log_level = "p2p:debug,*:warn"
		db_dir = "elsewhere"
		colour = true
		[rpc]
		laddr = "tcp://0.0.0.0:2, unix:///tmp/a b"
		cors_allowed_methods = ["GET"]
		[p2p]
		laddr = ""
		external_address = "tcp://example.com:3"
		persistent_peers = "abc@10.0.0.1:4, [::1]:5,"
		seeds = "tcp://abc@seed:6"
		[statesync]
		enable = true
		chunk_fetchers = "4"
		trust_height = 7
		trust_hash = "`+strings.Repeat("aB", 32)+`"`)
	h, err := Read(s.dir)
	require.NoError(t, err)
	c := h.Config
	require.Equal(t, []string{"tcp://127.0.0.1:1", "", "example.com:3"}, []string{c.App, c.Listen, c.External})
	require.Equal(t, []string{"10.0.0.1:4", "[::1]:5", "seed:6"}, c.Peers)
	require.Equal(t, []string{"tcp://0.0.0.0:2", "unix:///tmp/a b"}, c.RPCSockets)
	require.Equal(t, []string{"GET"}, c.RPC.CORSAllowedMethods)
	require.Equal(t, slog.LevelWarn, c.LogLevel)
	require.Equal(t, bytes.Repeat([]byte{0xAB}, 32), c.TrustHash)
	require.Equal(t, filepath.Join(s.dir, "elsewhere", "odontoceti"), h.DataDir())
	require.Equal(t, []string{s.path(configName) + ": line 5: colour: there is no such setting"}, h.Warnings)

	for text, pause := range map[string]time.Duration{
		`timeout_commit = "5s"`:                                            5 * time.Second,
		`timeout_commit = "0s"`:                                            time.Second,
		`create_empty_blocks_interval = "1m"`:                              time.Minute,
		`create_empty_blocks = false`:                                      0,
		"create_empty_blocks = false\ncreate_empty_blocks_interval = '2s'": 2 * time.Second,
	} {
		s.write(configName, "[consensus]\n"+text)
		h, err := Read(s.dir)
		require.NoError(t, err)
		require.Equal(t, pause, h.Config.EmptyBlocks(), text)
	}
}

func TestMistakesInTheSettings(t *testing.T) {
	s := newSample(t)
	for _, c := range []struct{ line, reason string }{
		{"moniker = 'caf\xe9'", "not UTF-8"},
		{"moniker = “a”", "a curly quote (U+201C)"},
		{"moniker = \"a”", "a curly quote (U+201D)"},
		{"moniker =\u00a0'a'", "a non-breaking space"},
		{"abci = 'grpc'", `abci: "grpc" is not supported`},
		{"priv_validator_laddr = 'tcp://127.0.0.1:1'", "a remote signer"},
		{"proxy_app = 'kvstore'", "missing port"},
		{"proxy_app = 'tcp://127,0,0,1:1'", "a comma"},
		{"log_level = 'loud'", `"loud" is none of`},
		{"rpc.laddr = 'http://127.0.0.1:1'", "neither tcp://"},
		{"rpc.max_body_bytes = '1MB'", "rpc.max_body_bytes: cannot parse"},
		{"p2p.laddr = '\"0.0.0.0:1\"'", "has quotes"},
		{"p2p.persistent_peers = 'a@127,0,0,1:1'", "a comma ends an entry"},
		{"p2p.persistent_peers = 'a@b:1 c@d:2'", "has a space"},
		{"p2p.persistent_peers = 'a@b:1;c@d:2'", "more than one @"},
		{"p2p.seeds = 'a@b:1,\u00a0c@d:2'", "a non-breaking space"},
		{"p2p.seeds = '\u200ba@b:1'", "a zero-width space"},
		{"consensus.timeout_commit = 5", `"5" is not a duration`},
		{"consensus.create_empty_blocks = ''", "is empty"},
		{"mempool.max_txs_bytes = 1.5", "not a whole number"},
		{"mempool.max_txs_bytes = -1", "negative"},
		{"tx_index.indexer = 'psql'", `"psql" is not supported`},
		{"statesync.trust_hash = 'AB'\nstatesync.enable = true", "give both"},
	} {
		s.write(configName, "# first\n"+c.line+"\n")
		_, err := Read(s.dir)
		require.ErrorContains(t, err, configName+": line 2: ", c.line)
		require.ErrorContains(t, err, c.reason)
	}
}

func TestMistakesInTheGenesisAndTheKey(t *testing.T) {
	s := newSample(t)
	other, err := cmtjson.Marshal(secp256k1.GenPrivKeySecp256k1(nil).PubKey())
	require.NoError(t, err)
	secret := base64.StdEncoding.EncodeToString(privateKey(0))
	damaged := base64.StdEncoding.EncodeToString(append(privateKey(1)[:32], privateKey(0)[32:]...))
	address := privateKey(0).PubKey().Address().String()
	for _, c := range []struct{ file, old, replacement, reason string }{
		{genesisName, `"orca"`, "\"orc\xe0\"", "line 3: the text is not UTF-8"},
		{genesisName, `"orca"`, "\"orca\u00a0\"", `line 3: chain_id: "orca\u00a0" has a non-breaking space`},
		{genesisName, `"orca"`, `"orca "`, "without a space at either end"},
		{genesisName, `"orca"`, `"“orca”"`, "a curly quote"},
		{genesisName, `"initial_height"`, "\"initial_height\u200b\"", "line 4: the key"},
		{genesisName, `"77"`, `7.5`, "line 4: initial_height is 7.5"},
		{genesisName, `"77"`, `"-1"`, "initial height is -1"},
		{genesisName, `"genesis_time"`, `"time"`, "no genesis_time"},
		{genesisName, `"b": 1.0`, `"a": 1`, `the key "a" is given twice`},
		{genesisName, `"power": "10"`, `"power": "0"`, "has the power 0"},
		{genesisName, `"pub_key": {`, `"pub_key": ` + string(other) + `, "was": {`, `"tendermint/PubKeySecp256k1", not`},
		{genesisName, address, "00", "but the address of the key is " + address},
		{genesisName, `enable_height": "0"`, `enable_height": "5"`, "vote extensions"},
		{genesisName, `{`, `{"odontoceti": {"intervall": "1s"},`, `line 1: unknown field "odontoceti.intervall"`},
		{keyName, address, strings.Repeat("0", 40), "line 2: address is 0000"},
		{keyName, encodedKey(0), encodedKey(1), "line 3: pub_key is not the public half"},
		{keyName, secret, damaged, "line 4: priv_key is damaged"},
		{keyName, secret, secret[:80], "priv_key is not 64 bytes in base64"},
		{keyName, secret, secret + "\u200b", "priv_key has a zero-width space"},
		{keyName, "PrivKeyEd25519", "PrivKeySecp256k1", "only Ed25519 keys"},
	} {
		_, err := s.readWith(c.file, c.old, c.replacement)
		require.ErrorContains(t, err, c.reason)
		require.ErrorContains(t, err, c.file)
		require.NotContains(t, err.Error(), secret[:20])
	}
}
