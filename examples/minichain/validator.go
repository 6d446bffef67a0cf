package main

import (
	"context"
	"net"
	"sync"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/transport"
)

// A machine is what a validator needs before it starts: a private key and a port.
type machine struct {
	signer   crypto.Signer
	listener net.Listener
	public   chain.Validator // This is all that the others need to know.
}

func newMachine() machine {
	signer, key := crypto.GenerateKey()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(err)
	public := chain.Validator{Key: key, Stake: 1, Addr: listener.Addr().String()}
	return machine{signer: signer, listener: listener, public: public}
}

// start runs the machine's node until ctx is done. While the machine is not a validator, the node follows its sources.
func (m machine) start(ctx context.Context, running *sync.WaitGroup, app *counter, dir string, sources ...chain.Source) *chain.Node {
	tcp, err := transport.NewTCP(transport.Config{Signer: m.signer, Listener: m.listener})
	check(err)
	node, err := chain.New(chain.Config{
		Genesis:     app.genesis,
		Application: app,
		Disk:        chain.Dir(dir),
		Signer:      m.signer,
		Network:     chain.TCP(tcp),
		Sources:     sources,
	})
	check(err)
	running.Go(func() {
		check(node.Run(ctx))
		check(tcp.Close())
	})
	return node
}
