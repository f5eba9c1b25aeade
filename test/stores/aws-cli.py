"""Prints the request that the AWS CLI would make for each case in a JSON file. Nothing is sent."""
import json
import os
import sys

import awscli
from awscli.botocore.session import Session

# All sessions share one loader, because reading the service model takes most of the time.
LOADER = Session().get_component('data_loader')


class Captured(Exception):
    pass


def capture(request, **_):
    headers = {name: value if isinstance(value, str) else value.decode() for name, value in request.headers.items()}
    raise Captured({'url': request.url, 'headers': headers})


def first_request(case):
    os.environ.clear()
    os.environ.update(case['env'])
    session = Session()
    session.register_component('data_loader', LOADER)
    try:
        client = session.create_client('s3')
        client.meta.events.register_first('before-send', capture)
        client.get_object(Bucket=case['bucket'], Key=case['key'])
    except Captured as captured:
        return captured.args[0]
    except Exception as error:
        return {'error': repr(error)}


with open(sys.argv[1], encoding='utf-8') as cases:
    print(json.dumps([first_request(case) for case in json.load(cases)]))
