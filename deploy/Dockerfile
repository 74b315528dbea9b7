# All of boxnet. Boxes need only box.Dockerfile. Build it from the project's root:
#   docker build -f deploy/Dockerfile -t boxnet .

FROM python:3.11 AS build
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
RUN python -m venv /opt/boxnet
WORKDIR /source
# Dependencies go in first, so that a change to the source does not install them again.
COPY pyproject.toml ./
COPY deploy/pins.txt /pins.txt
ENV PIP_CONSTRAINT=/pins.txt PIP_BUILD_CONSTRAINT=/pins.txt
# The extras are for deploy/docker-compose.cluster.yml.
RUN python -c "import tomllib; \
project = tomllib.load(open('pyproject.toml', 'rb'))['project']; \
extras = project['optional-dependencies']; \
print(*project['dependencies'], *extras['redis'], *extras['s3'], sep='\n')" \
    >/tmp/requirements.txt \
    && /opt/boxnet/bin/pip install --quiet -r /tmp/requirements.txt
COPY . ./
# The kernel is optional for pip, so check that it was built.
RUN /opt/boxnet/bin/pip install --quiet --no-deps --prefix /tmp/project . \
    && ls /tmp/project/lib/python3.11/site-packages/boxnet/coding/_kernel.*.so

FROM python:3.11-slim
# A new named volume takes its owner from the folder that it is mounted on.
RUN useradd --uid 10001 --user-group --create-home boxnet \
    && install -d -o boxnet -g boxnet -m 700 \
        /data /invite /network /network/root /network/tracker /network/server
COPY --from=build /opt/boxnet /opt/boxnet
COPY --from=build /tmp/project /opt/boxnet
COPY deploy/compose /opt/compose
ENV PATH=/opt/boxnet/bin:$PATH PYTHONUNBUFFERED=1 BOXNET_DATA=/data
USER boxnet
WORKDIR /home/boxnet
CMD ["boxnet", "--help"]
