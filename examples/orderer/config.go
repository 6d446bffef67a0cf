package main

import (
	"fmt"
	"maps"
	"math"
	"path/filepath"
	"strings"
	"time"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/transport"
)

// retainAll is the retention of a log that is never trimmed.
const retainAll = 0

// A config is a checked config file, with its defaults filled in.
type config struct {
	file             string
	keyFile, dataDir string
	// peerListen is empty for the validator's own address in peers.
	peerListen, httpListen string
	retain                 int64

	// These are empty for a guard that is off.
	tlsCertFile, tlsKeyFile, readTokensFile, submitTokensFile string
	allowedHosts                                              hostList

	requestTimeout, leaderTimeout, retryInterval, minRoundInterval time.Duration

	committee *dag.Committee
	// peers has every validator, in the order of the committee. One that is never dialed has no address.
	peers []transport.Peer
}

// loadConfig reads the config, but none of the files that it names.
func loadConfig(file string) (*config, error) {
	t, err := readTable(file)
	if err != nil {
		return nil, err
	}
	t.require("key_file", "data_dir", "http_listen")
	path := pathFrom(filepath.Dir(file))
	c := &config{
		file:             file,
		keyFile:          read(t, "key_file", "", path),
		dataDir:          read(t, "data_dir", "", path),
		peerListen:       read(t, "peer_listen", "", listenAddress),
		httpListen:       read(t, "http_listen", "", listenAddress),
		allowedHosts:     read(t, "allowed_hosts", nil, parseHostList),
		tlsCertFile:      read(t, "tls_cert_file", "", path),
		tlsKeyFile:       read(t, "tls_key_file", "", path),
		readTokensFile:   read(t, "read_tokens_file", "", path),
		submitTokensFile: read(t, "submit_tokens_file", "", path),
		retain:           read(t, "retain", retainAll, retention),
		requestTimeout:   read(t, "request_timeout", 10*time.Second, durationIn(time.Millisecond, time.Hour)),
		leaderTimeout:    read(t, "leader_timeout", 500*time.Millisecond, durationIn(time.Millisecond, time.Hour)),
		retryInterval:    read(t, "retry_interval", 250*time.Millisecond, durationIn(time.Millisecond, time.Minute)),
		minRoundInterval: read(t, "min_round_interval", time.Millisecond, durationIn(time.Microsecond, time.Minute)),
	}
	if c.tlsCertFile != "" || c.tlsKeyFile != "" {
		t.require("tls_cert_file", "tls_key_file")
	}
	if c.minRoundInterval >= c.leaderTimeout {
		t.fail("min_round_interval", fmt.Errorf("%v is not below leader_timeout, %v", c.minRoundInterval, c.leaderTimeout))
	}
	c.committee, c.peers, err = readCommittee(t)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", file, err)
	}
	return c, nil
}

// loadCommittee reads only the [committee] of a file, so the local settings may be absent.
func loadCommittee(file string) (*dag.Committee, error) {
	t, err := readTable(file)
	if err != nil {
		return nil, err
	}
	maps.DeleteFunc(t.values, func(key string, _ any) bool { return key != "committee" })
	committee, _, err := readCommittee(t)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", file, err)
	}
	return committee, nil
}

// readCommittee is the last step in reading a file. It also reports the errors of the earlier steps.
func readCommittee(file *table) (*dag.Committee, []transport.Peer, error) {
	agreed := file.child("committee")
	params := readParams(agreed)
	members, peers := readValidators(agreed)
	if err := file.err(); err != nil {
		return nil, nil, err
	}
	committee, err := dag.NewCommittee(members, params)
	if err != nil {
		return nil, nil, fmt.Errorf("%s: %w", faultyKey(members, params), err)
	}
	return committee, peers, nil
}

func readParams(t *table) dag.Params {
	// A block spends four bytes on the length of each transaction.
	const (
		lengthBytes    = 4
		usualPayload   = 1 << 20
		largestPayload = 4 << 20
	)
	t.require("chain")
	p := dag.Params{
		Chain:               read(t, "chain", "", chainName),
		MaxTransactionBytes: int(read(t, "max_transaction_size", 0, sizeIn(1, largestPayload-lengthBytes))),
		Overlap:             int(read(t, "overlap", 0, integerIn(1, 8))),
		Depth:               dag.Round(read(t, "depth", 0, integerIn(2, 4096))),
	}
	p.MaxPayloadBytes = max(usualPayload, p.MaxTransactionBytes+lengthBytes)
	if budget := t.child("budget"); budget.present() {
		budget.require("byzantine", "crash")
		p.Budget = &dag.Budget{
			Byzantine: dag.Stake(read(budget, "byzantine", 0, integerIn(0, math.MaxInt64))),
			Crash:     dag.Stake(read(budget, "crash", 0, integerIn(0, math.MaxInt64))),
		}
	}
	return p
}

func readValidators(agreed *table) (members []dag.Member, peers []transport.Peer) {
	agreed.require("validators")
	keys := make(map[crypto.PublicKey]int)
	addresses := make(map[string]int)
	for i, t := range agreed.children("validators") {
		t.require("key")
		key := read(t, "key", crypto.PublicKey{}, publicKey)
		address := read(t, "address", "", peerAddress)
		if earlier, ok := keys[key]; ok {
			t.fail("key", fmt.Errorf("validator %d has the same", earlier))
		}
		if earlier, ok := addresses[strings.ToLower(address)]; ok && address != "" {
			t.fail("address", fmt.Errorf("validator %d has the same", earlier))
		}
		keys[key] = i
		addresses[strings.ToLower(address)] = i
		stake := dag.Stake(read(t, "stake", 1, integerIn(1, math.MaxInt64)))
		members = append(members, dag.Member{Key: key, Stake: stake})
		peers = append(peers, transport.Peer{Key: key, Addr: address})
	}
	return members, peers
}

// faultyKey names the cause of a committee that is refused although each of its
// values is good alone.
func faultyKey(members []dag.Member, params dag.Params) string {
	params.Budget = nil
	if _, err := dag.NewCommittee(members, params); err == nil {
		return "committee.budget"
	}
	return "committee.validators"
}

// blame names the setting that led to err.
func (c *config) blame(key string, err error) error {
	return fmt.Errorf("%s: %s: %w", c.file, key, err)
}

// identity reads the private key, and finds its place in the committee.
func (c *config) identity() (crypto.Signer, dag.Author, error) {
	signer, err := crypto.ReadKeyFile(c.keyFile)
	if err != nil {
		return nil, 0, c.blame("key_file", err)
	}
	key, err := crypto.PublicKeyOf(signer)
	if err != nil {
		return nil, 0, c.blame("key_file", err)
	}
	self, ok := c.committee.Author(key)
	if !ok {
		return nil, 0, c.blame("key_file",
			fmt.Errorf("%s has the public key %v, which is not among committee.validators", c.keyFile, key))
	}
	return signer, self, nil
}
