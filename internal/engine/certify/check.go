package certify

import (
	"fmt"

	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// Check returns an error if a commit is being signed that could still be taken back. The argument is the last
// durable commit.
func (c *Certifier) Check(committed wire.Index) error {
	if c.signingQueue.signing > c.settled || c.settled > committed {
		return fmt.Errorf("commit %d is being signed, %d is settled and %d is durable", c.signingQueue.signing, c.settled, committed)
	}
	return nil
}
