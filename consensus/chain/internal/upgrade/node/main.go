// Node is the program that package upgrade runs. Outside settings.go it uses only what the second release has.
package main

import (
	"context"
	"crypto/ed25519"
	"encoding/json"
	"flag"
	"fmt"
	"log"
	"log/slog"
	"net"
	"net/http"
	"os"
	"strings"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/transport"
)

// Its parent opens its two listeners, which so keep their ports while it is down.
const (
	peersFile = 3 + iota
	clientsFile
)

// An application hashes the blocks, and stores nothing.
type application struct{ state crypto.Digest }

func (*application) Last(context.Context) (chain.Height, chain.Result, error) {
	return 0, chain.Result{}, nil
}

func (a *application) Apply(_ context.Context, block *chain.Block) (chain.Result, error) {
	a.state = crypto.Hash("upgrade", append(a.state[:], block.Hash[:]...))
	result := chain.Result{State: a.state}
	for _, tx := range block.Transactions {
		switch {
		case strings.HasPrefix(string(tx.Data), "restake"):
			result.Validators = block.Validators
			for i := range result.Validators {
				result.Validators[i].Stake++
			}
		case string(tx.Data) == "switch":
			changeSettings(&result)
		}
	}
	return result, nil
}

func main() {
	if err := run(); err != nil {
		log.Fatal(err)
	}
}

func run() error {
	genesisText := flag.String("genesis", "", "the genesis, as JSON")
	seed := flag.String("seed", "", "what the key is made from; a follower has none")
	dir := flag.String("dir", "", "the directory")
	source := flag.String("source", "", "the URL of a source")
	flag.Parse()

	config := chain.Config{
		Application: new(application),
		Disk:        chain.Dir(*dir),
		Sources:     []chain.Source{chain.HTTP(*source, nil)},
		Logger:      slog.Default(),
	}
	if err := json.Unmarshal([]byte(*genesisText), &config.Genesis); err != nil {
		return err
	}
	if *seed != "" {
		if err := join(&config, crypto.Hash("upgrade", []byte(*seed))); err != nil {
			return err
		}
	}
	node, err := chain.New(config)
	if err != nil {
		return err
	}
	clients, err := net.FileListener(os.NewFile(clientsFile, "clients"))
	if err != nil {
		return err
	}
	server := http.Server{Handler: chain.Handler(node), ReadHeaderTimeout: time.Minute}
	go func() { log.Fatal(server.Serve(clients)) }()

	// It ends by itself, should its parent fail to end it.
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Minute)
	defer cancel()
	return node.Run(ctx)
}

// join makes a node a validator.
func join(config *chain.Config, seed crypto.Digest) error {
	peers, err := net.FileListener(os.NewFile(peersFile, "peers"))
	if err != nil {
		return err
	}
	config.Signer = ed25519.NewKeyFromSeed(seed[:])
	tcp, err := transport.NewTCP(transport.Config{Signer: config.Signer, Listener: peers})
	if err != nil {
		return fmt.Errorf("listening for peers: %w", err)
	}
	config.Network = chain.TCP(tcp)
	return nil
}
