package main

import (
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"net"
	"os"
	"time"

	"github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/http3"
)

// Job is what the matrix asks for. A setting that is left out keeps the library's default.
type Job struct {
	CaFile, CertFile, KeyFile string

	// For clients.
	Origin string
	Rounds [][]Request
	Tasks  []Task
	Load   Load

	// For servers and the relay.
	Address, Root, Target string

	// The settings of a case.
	Versions                                               []int
	Groups                                                 []string
	IdleTimeout, HandshakeTimeout                          time.Duration
	InitialPacketSize                                      uint16
	ClientCertificate, Resume, NoTickets, EarlyData, Retry bool
	Migrate                                                bool
	Refusal                                                string
	SessionWindow, MaxStreamsPerSession                    int64
}

var (
	versions = map[int]quic.Version{1: quic.Version1, 2: quic.Version2}
	groups   = map[string]tls.CurveID{"X25519": tls.X25519, "P-256": tls.CurveP256, "P-384": tls.CurveP384}
)

func (job *Job) quicConfig() *quic.Config {
	config := &quic.Config{
		MaxIdleTimeout:       job.IdleTimeout * time.Millisecond,
		HandshakeIdleTimeout: job.HandshakeTimeout * time.Millisecond,
		InitialPacketSize:    job.InitialPacketSize,
		Allow0RTT:            job.EarlyData,
	}
	if job.Resume {
		config.TokenStore = quic.NewLRUTokenStore(1, 4)
	}
	return config
}

// withVersions comes last, as http3.Transport takes no more than one version in its own configuration.
func (job *Job) withVersions(config *quic.Config) *quic.Config {
	if job.Versions == nil {
		return config
	}
	config = config.Clone()
	config.Versions = nil
	for _, version := range job.Versions {
		config.Versions = append(config.Versions, versions[version])
	}
	return config
}

func (job *Job) tlsConfig(isServer bool) *tls.Config {
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(must(os.ReadFile(job.CaFile)))
	config := &tls.Config{
		RootCAs:                roots,
		ClientCAs:              roots,
		NextProtos:             []string{http3.NextProtoH3},
		SessionTicketsDisabled: job.NoTickets,
	}
	if isServer || job.ClientCertificate {
		config.Certificates = []tls.Certificate{must(tls.LoadX509KeyPair(job.CertFile, job.KeyFile))}
	}
	if job.ClientCertificate {
		config.ClientAuth = tls.RequireAndVerifyClientCert
	}
	if job.Resume {
		config.ClientSessionCache = tls.NewLRUClientSessionCache(1)
	}
	for _, group := range job.Groups {
		config.CurvePreferences = append(config.CurvePreferences, groups[group])
	}
	if path := os.Getenv("SSLKEYLOGFILE"); path != "" {
		config.KeyLogWriter = must(os.OpenFile(path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600))
	}
	return config
}

func listenUDP(address string) *net.UDPConn {
	return must(net.ListenUDP("udp", must(net.ResolveUDPAddr("udp", address))))
}

// listen hands quic-go a *net.UDPConn, with which it uses segmentation offload, batched reads and ECN.
func (job *Job) listen(config *quic.Config) *quic.EarlyListener {
	// The same after a restart.
	resetKey := quic.StatelessResetKey(sha256.Sum256(must(os.ReadFile(job.KeyFile))))
	transport := &quic.Transport{Conn: listenUDP(job.Address), StatelessResetKey: &resetKey, ConnContext: reportEnd}
	if job.Retry {
		transport.VerifySourceAddress = func(net.Addr) bool { return true }
	}
	return must(transport.ListenEarly(job.tlsConfig(true), job.withVersions(config)))
}
