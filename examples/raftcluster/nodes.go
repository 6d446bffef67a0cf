package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"
	raftwal "github.com/hashicorp/raft-wal"
)

const (
	// patience bounds the waits for a connection, for an election, and for the last transactions.
	patience = 15 * time.Second
	// cachedEntries lets the leader send recent entries without reading its disk.
	cachedEntries = 4096
	// connectionsToAPeer is how many connections a node keeps open to each other node.
	connectionsToAPeer = 3
)

// A cluster is a set of Raft nodes in this process.
type cluster struct {
	nodes []*raft.Raft
	// resources are closed once the nodes have stopped.
	resources []io.Closer
}

// start runs one node for each of the tally's counters, with the logs under dir. The caller must stop the cluster, also
// after an error.
func (c *cluster) start(dir string, t *tally) error {
	var transports []*raft.NetworkTransport
	var members raft.Configuration
	for i := range t.applied {
		transport, err := raft.NewTCPTransportWithLogger("127.0.0.1:0", nil, connectionsToAPeer, patience, hclog.NewNullLogger())
		if err != nil {
			return err
		}
		c.resources = append(c.resources, transport)
		transports = append(transports, transport)
		members.Servers = append(members.Servers, raft.Server{ID: raft.ServerID(fmt.Sprint(i)), Address: transport.LocalAddr()})
	}
	for i, server := range members.Servers {
		node, err := c.startNode(filepath.Join(dir, string(server.ID)), server.ID, transports[i], counter{t, i})
		if err != nil {
			return fmt.Errorf("node %d: %w", i, err)
		}
		c.nodes = append(c.nodes, node)
	}
	return c.nodes[0].BootstrapCluster(members).Error()
}

func (c *cluster) startNode(dir string, id raft.ServerID, transport raft.Transport, state raft.FSM) (*raft.Raft, error) {
	if err := os.Mkdir(dir, 0o700); err != nil {
		return nil, err
	}
	log, err := raftwal.Open(dir, raftwal.WithLogger(hclog.NewNullLogger()))
	if err != nil {
		return nil, err
	}
	c.resources = append(c.resources, log)
	cache, err := raft.NewLogCache(cachedEntries, log)
	if err != nil {
		return nil, err
	}
	config := raft.DefaultConfig()
	config.LocalID = id
	config.Logger = hclog.NewNullLogger()
	config.BatchApplyCh = true
	config.SnapshotThreshold = math.MaxUint64
	return raft.NewRaft(config, state, cache, log, raft.NewDiscardSnapshotStore(), transport)
}

// awaitLeader returns the number of the node that wins the election.
func (c *cluster) awaitLeader(ctx context.Context) (leader int, err error) {
	err = await(ctx, "a leader", func() bool {
		for i, node := range c.nodes {
			if node.State() == raft.Leader {
				leader = i
				return true
			}
		}
		return false
	})
	return leader, err
}

func (c *cluster) stop() (err error) {
	for _, node := range c.nodes {
		err = errors.Join(err, node.Shutdown().Error())
	}
	for _, resource := range c.resources {
		err = errors.Join(err, resource.Close())
	}
	return err
}

// await polls done for as long as patience allows.
func await(ctx context.Context, what string, done func() bool) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for !done() {
		select {
		case <-ctx.Done():
			return fmt.Errorf("waiting for %s: %w", what, ctx.Err())
		case <-time.After(10 * time.Millisecond):
		}
	}
	return nil
}
