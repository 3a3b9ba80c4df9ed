// The quic-go and webtransport-go peers of the matrix. Usage: go-peer COMMAND JOB.json
package main

import (
	"encoding/json"
	"log"
	"os"
)

var commands = map[string]func(*Job){
	"http-client":    runHTTPClient,
	"http-server":    runHTTPServer,
	"session-client": runSessionClient,
	"session-server": runSessionServer,
	"bench-client":   runBenchClient,
	"bench-server":   runBenchServer,
	"ecn-relay":      runRelay,
}

func main() {
	if len(os.Args) != 3 || commands[os.Args[1]] == nil {
		log.Fatal("Usage: go-peer http-client|http-server|session-client|session-server|bench-client|bench-server|ecn-relay JOB.json")
	}
	var job Job
	check(json.Unmarshal(must(os.ReadFile(os.Args[2])), &job))
	commands[os.Args[1]](&job)
}

// check ends the program on an error, which fails the cell.
func check(err error) {
	if err != nil {
		log.Output(2, err.Error())
		os.Exit(1)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

type object = map[string]any

// report prints one line for the matrix, which looks for the event's name at its start.
func report(event string, fields object) {
	rest := must(json.Marshal(fields))
	os.Stdout.WriteString(`{"event":"` + event + `",` + string(rest[1:]) + "\n")
}
