package home

import (
	"cmp"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"path/filepath"
	"strings"
	"time"

	"github.com/cometbft/cometbft/config"
	"github.com/cometbft/cometbft/crypto/tmhash"

	"github.com/odontoceti-bft/odontoceti/examples/abci/internal/input"
	"github.com/odontoceti-bft/odontoceti/internal/textfile"
)

const maxConfigBytes = 1 << 20

// A Config is config.toml, with the settings that need parsing in the form that a node takes.
type Config struct {
	*config.Config
	// App is the application's socket, with its scheme.
	App      string
	LogLevel slog.Level
	// Listen, External and Peers are each a "host:port". The first two may be empty.
	Listen, External string
	Peers            []string
	// RPCSockets each have the scheme tcp:// or unix://.
	RPCSockets []string
	TrustHash  []byte
}

// EmptyBlocks returns the longest pause between blocks, or 0 for no limit. If the settings ask for empty blocks without
// an interval, the result makes them about as frequent as they would be under CometBFT.
func (c *Config) EmptyBlocks() time.Duration {
	if c.Consensus.CreateEmptyBlocksInterval > 0 || !c.Consensus.CreateEmptyBlocks {
		return c.Consensus.CreateEmptyBlocksInterval
	}
	return cmp.Or(c.Consensus.TimeoutCommit, time.Second)
}

// MempoolBytes returns the size of a node's mempool. The mempool has no limit on the number of transactions, so
// mempool.size is turned into bytes as if every transaction were a large one.
func (c *Config) MempoolBytes() int {
	const txBytes, least, most = 2 << 10, 1 << 10, 1 << 30
	byCount := min(int64(c.Mempool.Size), most) * txBytes
	return int(max(min(c.Mempool.MaxTxsBytes, byCount, most), least))
}

func (h *Home) readConfig(dir string) (*Config, error) {
	path := filepath.Join(dir, config.DefaultConfigDir, config.DefaultConfigFileName)
	text, err := textfile.ReadValid(path, maxConfigBytes)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%w: a home is what the application's init command writes", err)
	} else if err != nil {
		return nil, err
	}
	file := tomlFile(text)
	c := &Config{Config: config.DefaultConfig()}
	unknown, err := file.decode(c.Config)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	c.SetRoot(dir)
	for _, key := range unknown {
		h.warn(path, file.errorAt(key, cmp.Or(input.CheckName(key), errors.New("there is no such setting"))))
	}
	if !c.P2P.PexReactor || c.P2P.PrivatePeerIDs != "" {
		h.warn(path, errors.New("p2p.pex and p2p.private_peer_ids have no effect: all nodes learn the addresses of all validators"))
	}
	for _, s := range c.settings() {
		if err := s.take(s.value); err != nil {
			return nil, fmt.Errorf("%s: %w", path, file.errorAt(s.key, err))
		}
	}
	if c.Mempool.MaxTxsBytes < 0 {
		return nil, fmt.Errorf("%s: %w", path, file.errorAt("mempool.max_txs_bytes", errors.New("it is negative")))
	}
	if err := c.RPC.ValidateBasic(); err != nil {
		return nil, fmt.Errorf("%s: %w", path, file.errorAt("rpc", err))
	}
	return c, nil
}

// A setting is a value of the file, and the function that checks it and fills in its part of a [Config].
type setting struct {
	key, value string
	take       func(string) error
}

func (c *Config) settings() []setting {
	settings := []setting{
		{"proxy_app", c.ProxyApp, c.takeApp},
		{"abci", c.ABCI, oneOf("socket")},
		{"priv_validator_laddr", c.PrivValidatorListenAddr, refuseRemoteSigner},
		{"log_level", c.Config.LogLevel, c.takeLogLevel},
		{"log_format", c.LogFormat, oneOf(config.LogFormatPlain, config.LogFormatJSON)},
		{"rpc.laddr", c.RPC.ListenAddress, eachOfList(c.takeRPCSocket)},
		{"p2p.laddr", c.P2P.ListenAddress, takeAddress(&c.Listen, input.CheckListenAddress)},
		{"p2p.external_address", c.P2P.ExternalAddress, takeAddress(&c.External, input.CheckAddress)},
		{"p2p.persistent_peers", c.P2P.PersistentPeers, eachOfList(c.takePeer)},
		{"p2p.seeds", c.P2P.Seeds, eachOfList(c.takePeer)},
		{"tx_index.indexer", c.TxIndex.Indexer, oneOf("kv", "null")},
	}
	if c.StateSync.Enable {
		settings = append(settings, setting{"statesync.trust_hash", c.StateSync.TrustHash, c.takeTrustHash})
	}
	if c.Instrumentation.Prometheus {
		settings = append(settings, setting{"instrumentation.prometheus_listen_addr", c.Instrumentation.PrometheusListenAddr, input.CheckListenAddress})
	}
	return settings
}

func oneOf(choices ...string) func(string) error {
	return func(value string) error {
		for _, choice := range choices {
			if value == choice {
				return nil
			}
		}
		return cmp.Or(input.CheckWord(value), fmt.Errorf("%.80q is not supported, only %s", value, strings.Join(choices, " or ")))
	}
}

// eachOfList takes the entries of a list with commas.
func eachOfList(take func(string) error) func(string) error {
	return func(list string) error {
		for entry := range strings.SplitSeq(list, ",") {
			entry = strings.Trim(entry, " \t\n")
			if entry == "" {
				continue
			}
			if err := take(entry); err != nil && !strings.Contains(entry, ":") && strings.Contains(list, ",") {
				return fmt.Errorf("%w; a comma ends an entry, so a host needs dots", err)
			} else if err != nil {
				return err
			}
		}
		return nil
	}
}

func takeAddress(into *string, check func(string) error) func(string) error {
	return func(address string) error {
		if address == "" {
			return nil
		}
		*into = strings.TrimPrefix(address, "tcp://")
		return check(*into)
	}
}

func refuseRemoteSigner(address string) error {
	if address != "" {
		return errors.New("a remote signer signs only CometBFT's votes, so the node needs its key in priv_validator_key_file")
	}
	return nil
}

// socket returns an address with its scheme, which is tcp:// unless it has one.
func socket(address string) (string, error) {
	if !strings.Contains(address, "://") {
		return "tcp://" + address, input.CheckListenAddress(address)
	}
	if !strings.HasPrefix(address, "tcp://") && !strings.HasPrefix(address, "unix://") {
		return "", cmp.Or(input.CheckWord(address), fmt.Errorf("%.80q is neither tcp://host:port nor unix://path", address))
	}
	return address, input.CheckSocket(address)
}

func (c *Config) takeApp(address string) (err error) {
	c.App, err = socket(address)
	return err
}

func (c *Config) takeRPCSocket(address string) error {
	address, err := socket(address)
	c.RPCSockets = append(c.RPCSockets, address)
	return err
}

func (c *Config) takePeer(peer string) error {
	address, err := PeerAddress(peer)
	c.Peers = append(c.Peers, address)
	return err
}

// PeerAddress returns the "host:port" of a peer that is given as "host:port" or "id@host:port". It drops the id, which
// names a key that only CometBFT's own protocol uses.
func PeerAddress(peer string) (string, error) {
	if err := input.CheckWord(peer); err != nil {
		return "", err
	}
	if strings.Count(peer, "@") > 1 {
		return "", fmt.Errorf("%.200q has more than one @: put a comma between two peers", peer)
	}
	address := strings.TrimPrefix(peer, "tcp://")
	if _, rest, found := strings.Cut(address, "@"); found {
		address = rest
	}
	return address, input.CheckAddress(address)
}

// takeLogLevel reads one level, or a list such as "p2p:debug,*:error". No module of CometBFT runs, so only * counts.
func (c *Config) takeLogLevel(list string) error {
	const silent = slog.LevelError + 1
	levels := map[string]slog.Level{
		"trace": slog.LevelDebug, "debug": slog.LevelDebug, "info": slog.LevelInfo, "warn": slog.LevelWarn, "error": slog.LevelError,
		"fatal": silent, "panic": silent, "none": silent, "disabled": silent,
	}
	for entry := range strings.SplitSeq(cmp.Or(list, "info"), ",") {
		module, name, found := strings.Cut(strings.Trim(entry, " "), ":")
		if !found {
			module, name = "*", module
		}
		level, known := levels[strings.ToLower(name)]
		if !known {
			return cmp.Or(input.CheckWord(name), fmt.Errorf("%.80q is none of debug, info, warn, error and none", name))
		}
		if module == "*" {
			c.LogLevel = level
		}
	}
	return nil
}

func (c *Config) takeTrustHash(text string) (err error) {
	c.TrustHash, err = ParseTrust(c.StateSync.TrustHeight, text)
	return err
}

// ParseTrust returns the hash of a block that a node which restores a snapshot is to trust. Both arguments may be zero.
func ParseTrust(height int64, text string) ([]byte, error) {
	if height == 0 && text == "" {
		return nil, nil
	}
	if height <= 0 || text == "" {
		return nil, errors.New("give both the height of a block and its hash, or neither")
	}
	hash, err := hex.DecodeString(text)
	if err != nil || len(hash) != tmhash.Size {
		return nil, cmp.Or(input.CheckWord(text), fmt.Errorf("%.80q is not %d hexadecimal digits", text, 2*tmhash.Size))
	}
	return hash, nil
}
