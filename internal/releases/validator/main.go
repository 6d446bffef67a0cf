// Validator runs one Core over TCP and a file log, as a process of a releases.Host. A test drives it with
// net/rpc. It uses only what the first release has, so that it can be linked with the library of each.
package main

import (
	"context"
	"crypto/ed25519"
	"encoding/hex"
	"encoding/json"
	"flag"
	"log"
	"log/slog"
	"net"
	"net/rpc"
	"os"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/transport"
	"github.com/odontoceti-bft/odontoceti/wal"
)

// The listeners that the process inherits.
const (
	peersFile = 3 + iota
	clientsFile
)

// settings are the program's one argument, in JSON.
type settings struct {
	Peers  []transport.Peer
	Params dag.Params
	// Seed is the private key, in hexadecimal.
	Seed string
	// Dir has the log.
	Dir string
	// CheckpointFile may name a checkpoint to start from.
	CheckpointFile string
}

func main() {
	flag.Parse()
	var s settings
	if err := json.Unmarshal([]byte(flag.Arg(0)), &s); err != nil {
		log.Fatal(err)
	}
	log.Fatal(run(s))
}

func run(s settings) error {
	endpoint := new(countingEndpoint)
	config, err := configure(s, endpoint)
	if err != nil {
		return err
	}
	core, err := consensus.New(config)
	if err != nil {
		return err
	}
	clients, err := net.FileListener(os.NewFile(clientsFile, "clients"))
	if err != nil {
		return err
	}
	// It ends by itself, should its parent fail to end it.
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Minute)
	defer cancel()
	server := rpc.NewServer()
	if err := server.RegisterName("Core", &service{ctx: ctx, core: core, committee: config.Committee, endpoint: endpoint}); err != nil {
		return err
	}
	go server.Accept(clients)
	return core.Run(ctx)
}

// configure opens the transport and the log. Nothing closes them, since the process is killed.
func configure(s settings, endpoint *countingEndpoint) (consensus.Config, error) {
	// Six validators share a machine, so they pause between rounds.
	config := consensus.Config{MinRoundInterval: 5 * time.Millisecond, Logger: slog.Default()}
	seed, err := hex.DecodeString(s.Seed)
	if err != nil {
		return config, err
	}
	config.Signer = ed25519.NewKeyFromSeed(seed)

	var members []dag.Member
	for _, peer := range s.Peers {
		members = append(members, dag.Member{Key: peer.Key, Stake: 1})
	}
	config.Committee, err = dag.NewCommittee(members, s.Params)
	if err != nil {
		return config, err
	}
	if s.CheckpointFile != "" {
		config.Checkpoint, err = os.ReadFile(s.CheckpointFile)
		if err != nil {
			return config, err
		}
	}

	listener, err := net.FileListener(os.NewFile(peersFile, "peers"))
	if err != nil {
		return config, err
	}
	tcp, err := transport.NewTCP(transport.Config{Signer: config.Signer, Listener: listener, Logger: config.Logger})
	if err != nil {
		return config, err
	}
	endpoint.Endpoint, err = tcp.Open(s.Params.Epoch, s.Peers)
	if err != nil {
		return config, err
	}
	config.Transport = endpoint
	// Small segments make a short log span several files.
	config.Storage, err = wal.Open(s.Dir, wal.Options{SegmentBytes: 1 << 20})
	return config, err
}
