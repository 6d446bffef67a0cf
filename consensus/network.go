package consensus

import (
	"fmt"
	"runtime"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine"
	"github.com/odontoceti-bft/odontoceti/internal/journal"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// receive sorts messages by sender as fast as they come, so that a flood overflows
// its sender's inbox and not the transport.
func (c *Core) receive() error {
	for !c.life.Ended() {
		key, msg, err := c.config.Transport.Receive(c.life.Context())
		if err != nil {
			return fmt.Errorf("receiving from the transport: %w", err)
		}
		if from, ok := c.config.Committee.Author(key); ok && from != c.self {
			c.inbox.push(from, msg, len(msg)+messageOverhead)
		} else {
			c.strangers.Add(1)
		}
	}
	return nil
}

// verifiers returns how many goroutines should run verify. If there is one for each peer, a Check
// that hangs on one peer's transaction holds up no other peer.
func (c *Core) verifiers() int {
	if c.config.Check != nil {
		return c.config.Committee.Size()
	}
	return min(runtime.GOMAXPROCS(0), c.config.Committee.Size())
}

// verify hashes and checks messages outside the engine's lock. Several run.
func (c *Core) verify() error {
	c.inbox.work(c.life.Done(), func(from dag.Author, msg []byte) {
		if wire.IsBulk(msg) && !c.expects(from) {
			return
		}
		c.awaitStorage()
		c.deliver(from, msg)
	})
	return nil
}

func (c *Core) expects(from dag.Author) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.engine.Expects(from)
}

func (c *Core) deliver(from dag.Author, msg []byte) {
	decoder := wire.Decoder{Committee: c.config.Committee, Check: c.config.Check}
	message, err := decoder.Decode(from, msg)
	var rejected uint64
	c.step(func(now time.Time) {
		if err != nil {
			rejected = c.engine.Reject(from, err)
		} else {
			c.engine.Receive(now, from, message)
		}
	})
	if worthLogging(rejected) {
		c.config.Logger.Warn("rejected a message", "peer", from, "count", rejected, "error", err)
	}
}

func (c *Core) queue(job engine.Job) {
	if job.List != nil || job.Read != nil {
		c.bulkJobs.push(job.To, job, bulkJobCost)
	} else {
		c.jobs.push(job.To, job, jobOverhead+positionBytes*len(job.Blocks))
	}
}

// server returns a task that answers peers from the log, taking them in turn.
func (c *Core) server(jobs *fairQueue[engine.Job]) func() error {
	server := journal.Server{Journal: c.journal, PartBytes: journal.PartBytes}
	return func() error {
		jobs.work(c.life.Done(), func(to dag.Author, job engine.Job) {
			key := c.config.Committee.Member(to).Key
			send := func(msg []byte) bool {
				if c.life.Ended() {
					return false
				}
				return c.config.Transport.Send(key, msg)
			}
			c.life.Fail(server.Serve(job, send))
		})
		return nil
	}
}
